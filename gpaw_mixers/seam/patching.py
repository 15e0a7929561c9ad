"""The only patches of GPAW. They are made by ``register``, and by ``run --verify``.

Nothing of GPAW is imported here: each module is patched once GPAW has loaded it.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from gpaw_mixers.seam.extending import require

# Takes a calculator's keywords, and those that ours may fill. Returns the keywords to
# use, and what the user must hear of them.
Resolve = Callable[[dict[str, Any], tuple[str, ...]], tuple[dict[str, Any], str]]
BOTH = ('mixer', 'eigensolver')

_own_defaults = ContextVar('own_defaults', default=False)
_said_in_terminal: set[str] = set()


@contextmanager
def gpaws_own_defaults() -> Iterator[None]:
    token = _own_defaults.set(True)
    try:
        yield
    finally:
        _own_defaults.reset(token)


def _when_imported(name: str, action: Callable[[ModuleType], None]) -> None:
    """Python sets a submodule on its parent once it has run.

    An import hook would not do: GPAW broadcasts modules through its own.
    """
    if name in sys.modules:
        action(sys.modules[name])
        return
    parent_name, _, child = name.rpartition('.')

    def watch(parent: ModuleType) -> None:
        base: Any = type(parent)

        def set_attribute(self: ModuleType, key: str, value: Any) -> None:
            base.__setattr__(self, key, value)
            if key == child and pending:
                pending.pop()(value)

        pending = [action]
        parent.__class__ = type('module', (base,), {'__setattr__': set_attribute})

    _when_imported(parent_name, watch)


def _defaults(*names: str) -> tuple[str, ...]:
    import gpaw

    return () if _own_defaults.get() or gpaw.GPAW_NO_C_EXTENSION else names


def _announce(notice: str, log: Any) -> None:
    """Once in each log, and once in the terminal, which may be the log."""
    from gpaw import mpi

    line, on_screen = f'(gpaw-mixers) {notice}', log.fd is sys.stdout
    if not on_screen:
        log(line)
    if notice not in _said_in_terminal and mpi.world.rank == 0:
        _said_in_terminal.add(notice)
        print(line, file=sys.stdout if on_screen else sys.stderr, flush=True)


def _patch_new(resolve: Resolve, dft: Any) -> None:
    initialise, build = dft.Parameters.__init__, dft.Parameters.dft_component_builder
    notices: WeakKeyDictionary[Any, str] = WeakKeyDictionary()

    @functools.wraps(initialise)
    def resolved(self: Any, **keywords: Any) -> None:
        require(import_module('gpaw.new.gpw'), 'read_gpw', 'read_dft_state')
        caller = sys._getframe(1)
        from_file = caller.f_code.co_name in ('read_gpw', 'read_dft_state')
        if from_file:  # ours are stored as empty ones
            keywords |= {key: None for key in BOTH if not keywords.get(key)}
        keys = _defaults(*BOTH)
        # GPAW(filename) only checks that it was given no parameters.
        if caller.f_code.co_name == 'GPAW' and caller.f_locals.get('filename'):
            keys = tuple(key for key in keys if keywords.get(key))
        ours, notice = resolve(keywords, keys)
        if keywords.get('eigensolver') and not ours['eigensolver']:
            ours['eigensolver'] = {}  # so that calc.new() keeps GPAW's own
        initialise(self, **ours)
        if notice and not from_file:
            notices[self] = notice

    # Only here is it sure that these parameters are used, and is there a log.
    @functools.wraps(build)
    def announced(self: Any, *arguments: Any, **keywords: Any) -> Any:
        builder = build(self, *arguments, **keywords)
        if self in notices:
            _announce(notices.pop(self), builder.log)
        return builder

    dft.Parameters.__init__, dft.Parameters.dft_component_builder = resolved, announced
    for key, kind in (('mixer', dft.Mixer), ('eigensolver', dft.Eigensolver)):
        kind.from_param = staticmethod(functools.partial(  # for DFT.change
            lambda key, parse, value: parse(resolve({key: value}, ())[0][key] or {}),
            key, kind.from_param))


def _patch_legacy(resolve: Resolve, calculator: Any) -> None:
    initialise, change = calculator.GPAW.__init__, calculator.GPAW.set

    def keys(calc: Any) -> tuple[str, ...]:
        """``Adaptive`` does not serve this calculator, and AtomPAW's grid is radial."""
        return () if type(calc).__name__ == 'AtomPAW' else _defaults('mixer')

    @functools.wraps(initialise)
    def resolved(self: Any, restart: Any = None, *args: Any, **keywords: Any) -> None:
        # A file's calculator takes no changes that the script did not make itself.
        served = restart is None or keywords.get('mixer')
        ours, notice = resolve(keywords, keys(self) if served else ())
        with gpaws_own_defaults():  # it calls ``set``
            initialise(self, restart, *args, **ours)
        if notice:
            _announce(notice, self.log)

    @functools.wraps(change)
    def changed(self: Any, *args: Any, **keywords: Any) -> Any:
        if keywords.get('mixer'):
            solver = {'eigensolver': self.parameters.get('eigensolver')}
            ours, notice = resolve(solver | keywords, keys(self))
            keywords['mixer'] = ours['mixer']
            if notice:
                _announce(notice, self.log)
        return change(self, *args, **keywords)

    calculator.GPAW.__init__, calculator.GPAW.set = resolved, changed


def has_old_folder() -> bool:
    """GPAW has moved its legacy calculator there, since the new one is its default."""
    import gpaw

    return Path(gpaw.__file__).with_name('old').is_dir()


def patch_gpaw(resolve: Resolve) -> None:
    import gpaw

    if getattr(gpaw, '_gpaw_mixers_patched', False):
        return
    gpaw._gpaw_mixers_patched = True
    if not has_old_folder():
        _when_imported('gpaw.calculator', functools.partial(_patch_legacy, resolve))
        return
    _when_imported('gpaw.dft', functools.partial(_patch_new, resolve))
    _when_imported('gpaw.old.calculator', functools.partial(_patch_legacy, resolve))
    vars(gpaw.GPAW)['nolabel'] = True  # GPAW would refuse the label of "ase run"


def after_each_run(act: Callable[[Any], None]) -> None:
    """``act`` gets each calculator or ``DFT`` that has converged, but not ours."""
    def finished(source: Any) -> None:
        if not _own_defaults.get():
            act(source)

    def in_calculator(module: Any) -> None:
        iconverge = module.ASECalculator.iconverge

        @functools.wraps(iconverge)
        def watched(self: Any, *arguments: Any, **keywords: Any) -> Iterator[Any]:
            yield from iconverge(self, *arguments, **keywords)
            finished(self)

        module.ASECalculator.iconverge = watched

    def in_dft(module: Any) -> None:
        converge = module.DFT.converge

        @functools.wraps(converge)
        def watched(self: Any, *arguments: Any, **keywords: Any) -> None:
            converge(self, *arguments, **keywords)
            if len(arguments) < 2 and 'steps' not in keywords:
                finished(self)

        module.DFT.converge = watched

    def in_legacy(module: Any) -> None:
        get_property = module.GPAW.get_property
        fixed_density = module.GPAW.fixed_density

        @functools.wraps(get_property)
        def watched(self: Any, *arguments: Any, **keywords: Any) -> Any:
            value = get_property(self, *arguments, **keywords)
            if value is not None:
                finished(self)
            return value

        @functools.wraps(fixed_density)
        def fixed(self: Any, **keywords: Any) -> Any:
            finished(calc := fixed_density(self, **keywords))
            return calc

        module.GPAW.get_property, module.GPAW.fixed_density = watched, fixed

    if not has_old_folder():
        _when_imported('gpaw.calculator', in_legacy)
        return
    _when_imported('gpaw.new.ase_interface', in_calculator)
    _when_imported('gpaw.new.calculation', in_dft)
    _when_imported('gpaw.old.calculator', in_legacy)
