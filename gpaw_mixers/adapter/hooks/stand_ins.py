"""Tell whether a part of GPAW is one that we know, and put a stand-in in its place.

A stand-in goes on one object of one calculator. No class changes.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any
from weakref import proxy

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.callers import calling_object
from gpaw_mixers.adapter.hooks.intercept import intercept_once
from gpaw_mixers.adapter.hooks.solvers import changed

PURPOSE = 'stand-ins'


def obstacle(builder: Any) -> str:
    """What rules out all stand-ins, or ''."""
    import gpaw

    if names.gpaw_version() != names.LATEST or not names.check('stand-ins'):
        return f'GPAW {gpaw.__version__}'
    return ('a GPU' if builder.gpu else
            'a GPAW without its C extension' if gpaw.GPAW_NO_C_EXTENSION else '')


class Installer:
    """The way in for one part's stand-ins. If it declines, the log names that part."""

    def __init__(self, log: Any, part: str) -> None:
        self.log, self.part = log, part

    def decline(self, reason: str) -> None:
        self.log(f'(gpaw-mixers) GPAW does its own {self.part}: we have no stand-in '
                 f'for {reason}')

    def knows(self, owner: Any, classes: str, *methods: str) -> bool:
        """Whether it is of one of these 'module:Class' itself, with GPAW's methods."""
        kind = type(owner)
        if not any(kind is getattr(import_module(f'gpaw.{module}'), name)
                   for module, name in (each.split(':') for each in classes.split())):
            self.decline(kind.__name__)
            return False
        for name in methods:
            method = getattr(owner, name)
            module = getattr(getattr(method, 'func', method), '__module__', None) or ''
            if module.partition('.')[0] not in ('gpaw', __name__.partition('.')[0]):
                self.decline(f'a changed {kind.__name__}.{name}')
                return False
        return True

    def replace(self, owner: Any, classes: str, **methods: Any) -> bool:
        if known := self.knows(owner, classes, *methods):
            vars(owner).update(methods)
        return known


def put(owner: Any, attribute: str, stand_in: Any) -> None:
    setattr(owner, attribute, stand_in)


def weakly_bound(function: Callable[..., Any], owner: Any) -> Callable[..., Any]:
    """As its method. A strong reference would keep its arrays until a collection."""
    return partial(function, proxy(owner))


def after_making(owner: Any, method: str, amend: Callable[[Any], None],
                 purpose: str = PURPOSE) -> None:
    """``amend`` gets what the next call of that method returns."""
    def make(call: Any, *arguments: Any, **keywords: Any) -> Any:
        amend(made := call(*arguments, **keywords))
        return made

    intercept_once(owner, method, purpose, make)


def before_next(owner: Any, method: str, amend: Callable[[Any], None]) -> None:
    """``amend`` gets the first argument of that method's next call."""
    def amended(call: Any, first: Any, *arguments: Any, **keywords: Any) -> Any:
        amend(first)
        return call(first, *arguments, **keywords)

    intercept_once(owner, method, PURPOSE, amended)


def on_next_call(owner: Any, method: str, prepare: Callable[[], None]) -> None:
    def prepared(call: Any, *arguments: Any, **keywords: Any) -> Any:
        prepare()
        return call(*arguments, **keywords)

    intercept_once(owner, method, PURPOSE, prepared)


def make_first_states(builder: Any, make: Callable[..., Any]) -> None:
    """``make`` gets GPAW's own function, the atomic basis and the first potential."""
    intercept_once(builder, 'create_ibz_wave_functions', PURPOSE, make)


def start_without_tau(pot_calc: Any) -> None:
    """A meta-GGA's first states and first iteration get PBE's potential, as a hybrid's.

    No tau belongs to the density of free atoms. With one that does not, the potential
    can reach 1e17 hartree, or lead to a false state of the grid.
    """
    from gpaw.new.xc import create_functional

    def with_pbe(calculate: Any, *arguments: Any, **keywords: Any) -> Any:
        with changed(pot_calc, xc=create_functional('PBE', pot_calc.xc.grid)):
            return calculate(*arguments, **keywords)

    def first(*arguments: Any, **keywords: Any) -> Any:
        result = with_pbe(*arguments, **keywords)
        intercept_once(pot_calc, 'calculate', 'first iteration', with_pbe)
        return result

    if pot_calc.xc.type == 'MGGA':
        intercept_once(pot_calc, 'calculate_without_orbitals', PURPOSE, first)


def after_making_each_builder(amend: Callable[[Any], None]) -> None:
    """That is, of the parameters that GPAW is making now, if it is making any."""
    if names.gpaw_version() == names.LATEST and (
            params := calling_object('_non_defaults', 'convergence')) is not None:
        _watch_builders(params, amend)


def _watch_builders(params: Any, amend: Callable[[Any], None]) -> None:
    intercept_once(params, 'dft_component_builder', PURPOSE,
                   partial(_amended_builder, params, amend))


def _amended_builder(params: Any, amend: Callable[[Any], None], make: Any,
                     *arguments: Any, **keywords: Any) -> Any:
    _watch_builders(params, amend)  # for the next cell
    amend(builder := make(*arguments, **keywords))
    return builder


def limit_next_planning(grid: Any, flags: int) -> None:
    """FFTW searches only so hard for the fastest way of transforming this grid."""
    intercept_once(grid, 'fft_plans', PURPOSE, partial(_planned, flags))


def _planned(effort: int, plan: Any, *arguments: Any, **keywords: Any) -> Any:
    return plan(*arguments, **keywords if arguments else keywords | {'flags': effort})


def distribution_of(functions: Any) -> Any:
    """That of their atoms over the ranks, without expanding the functions."""
    return functions._atomdist or functions.atomdist
