"""Take part while GPAW builds a calculation, and carry things over to a new cell.

GPAW builds a new mixer and eigensolver for each cell, and only the ASE calculator
outlives that. So what they have learnt is kept with it, and never with the objects
that the user passed, which other calculators may share.
"""

from collections.abc import Callable
from math import inf
from typing import Any

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.callers import called_by, calling_object
from gpaw_mixers.adapter.hooks.intercept import intercept_once
from gpaw_mixers.adapter.hooks.state import ATTRIBUTE, Hold, LoopState, state_of
from gpaw_mixers.eigen.stages import Event

HOLD = 'announced hold'


def calling_builder() -> Any:
    """GPAW's ``DFTComponentsBuilder``, or None if a user builds our object by hand."""
    if names.gpaw_version() >= names.NEW:
        names.check('new calculator')
    return calling_object('params', 'log', 'communicators')


def state_being_built(builder: Any) -> LoopState:
    """That of the loop which the builder is making. Call it while GPAW builds."""
    new = LoopState(
        Event.BUILT if called_by('create_dft_calculation_components') else
        Event.NEW_FUNCTIONAL if called_by('change') or called_by('change_mode') else
        Event.RESUMED)
    return new if builder is None else state_of(builder, new)


def _calling_calculator() -> Any:
    return calling_object('hooks', '_dft', '_atoms')


def keep_for_next_cell(key: str, scf_loop: Any, memory: Any) -> None:
    """Call it during a run. ``memory`` must not refer to the calculator."""
    calc = _calling_calculator()
    if calc is not None and calc._dft and calc._dft.scf_loop is scf_loop:
        vars(calc).setdefault(ATTRIBUTE, {})[key] = memory


def announce_hold(calc: Any, hold: Hold) -> None:
    """It is kept with the calculator, since a new cell brings a new loop."""
    vars(calc).setdefault(ATTRIBUTE, {})[HOLD] = hold


def announced_hold() -> Hold:
    calc = _calling_calculator()
    return calc and vars(calc).get(ATTRIBUTE, {}).get(HOLD) or Hold()


def run_must_follow(params: Any) -> bool:
    """Whether the potential that GPAW makes next only starts a run's iterations."""
    asked = params.convergence
    return (called_by('iconverge') and not announced_hold().needs_energy
            and not asked.keys() & {'maximum iterations', 'custom'}
            and isinstance(limit := asked.get('density', 0.0), float) and limit < inf)


def from_last_cell(key: str, builder: Any) -> Any:
    """What was kept for the same atoms in another cell, or None."""
    calc = _calling_calculator()
    if calc is None or builder is None or builder.params is not calc.params:
        return None
    memory = vars(calc).get(ATTRIBUTE, {}).pop(key, None)
    old, new = calc._atoms, builder.atoms
    if (memory is None or old.numbers.tolist() != new.numbers.tolist()
            or (old.pbc != new.pbc).any() or (old.cell[:] == new.cell[:]).all()):
        return None
    return memory


def before_first_potential(builder: Any, prepare: Callable[[Any, Any], None]) -> None:
    """``prepare`` gets the potential's calculator, and the first density to change."""
    def create(call: Any) -> Any:
        pot_calc = call()

        def calculate(_: Any, density: Any, *arguments: Any, **keywords: Any) -> Any:
            prepare(pot_calc, density)
            # ``prepare`` may have asked to change this very potential.
            return pot_calc.calculate(density, *arguments, **keywords)

        intercept_once(pot_calc, 'calculate', 'first density', calculate)
        return pot_calc

    intercept_once(builder, 'create_potential_calculator', 'first density', create)


def choose_builder(params: Any, choose: Callable[[Callable[[], Any]], Any]) -> None:
    """``choose`` gets a function that makes a builder, and returns the one to use."""
    names.check('changing parameters')
    intercept_once(params, 'dft_component_builder', 'symmetry',
                   lambda call, *arguments, **keywords: choose(
                       lambda: call(*arguments, **keywords)))


def set_parameter(params: Any, key: str, value: Any) -> None:
    """Of the new calculator, so that ``calc.new()`` and the next file have it too."""
    names.check('changing parameters')
    setattr(params, key, value)
    if key not in params._non_defaults:
        params._non_defaults.append(key)
