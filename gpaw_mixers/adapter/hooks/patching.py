"""The only patches of GPAW. They are made when the user calls ``register``.

Nothing of GPAW is imported here: each module is patched once GPAW has loaded it.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any

from gpaw_mixers.adapter.hooks.names import check

# Takes a calculator's keywords, and those that get our default if they are not given.
Resolve = Callable[[dict[str, Any], tuple[str, ...]], dict[str, Any]]

_own_defaults = ContextVar('own_defaults', default=False)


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


def _patch_new(resolve: Resolve, dft: Any) -> None:
    initialise = dft.Parameters.__init__

    @functools.wraps(initialise)
    def resolved(self: Any, **keywords: Any) -> None:
        check('register')
        caller = sys._getframe(1)
        if caller.f_code.co_name == 'read_gpw':  # ours are stored as empty ones
            keywords |= {key: None for key in ('mixer', 'eigensolver')
                         if not keywords.get(key)}
        # GPAW(filename) only checks that it was given no parameters.
        checks = caller.f_code.co_name == 'GPAW' and caller.f_locals.get('filename')
        ours = resolve(keywords, () if checks else _defaults('mixer', 'eigensolver'))
        if keywords.get('eigensolver') and not ours['eigensolver']:
            ours['eigensolver'] = {}  # so that calc.new() keeps GPAW's own
        initialise(self, **ours)

    dft.Parameters.__init__ = resolved
    for key, kind in (('mixer', dft.Mixer), ('eigensolver', dft.Eigensolver)):
        kind.from_param = staticmethod(functools.partial(  # for DFT.change
            lambda key, parse, value: parse(resolve({key: value}, ())[key] or {}),
            key, kind.from_param))


def _patch_legacy(resolve: Resolve, calculator: Any) -> None:
    initialise = calculator.GPAW.__init__

    @functools.wraps(initialise)
    def resolved(self: Any, restart: Any = None, *args: Any, **keywords: Any) -> None:
        # A file's calculator takes no changes, and AtomPAW's grid is radial.
        served = restart is None and type(self).__name__ != 'AtomPAW'
        initialise(self, restart, *args,
                   **resolve(keywords, _defaults('mixer') if served else ()))

    calculator.GPAW.__init__ = resolved


def patch_gpaw(resolve: Resolve) -> None:
    import gpaw

    if getattr(gpaw, '_gpaw_mixers_patched', False):
        return
    gpaw._gpaw_mixers_patched = True
    if gpaw.__version__.startswith('25.'):
        _when_imported('gpaw.calculator', functools.partial(_patch_legacy, resolve))
        return
    _when_imported('gpaw.dft', functools.partial(_patch_new, resolve))
    _when_imported('gpaw.old.calculator', functools.partial(_patch_legacy, resolve))
    gpaw.GPAW.nolabel = True  # "ase run" would pass a label, which GPAW refuses
