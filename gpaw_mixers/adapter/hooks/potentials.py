"""Calculate potentials beside the new calculator's loop, or change its next one."""

from collections.abc import Callable
from typing import Any

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.intercept import intercept_once
from gpaw_mixers.adapter.hooks.solvers import changed


def extra_potential(pot_calc: Any, density: Any, ibzwfs: Any, guess: Any) -> Any:
    """On the density's ranks. It passes by what is waiting for the loop's next one."""
    names.check('potential mixing')
    with changed(pot_calc, distribute_density=False):
        return type(pot_calc).calculate(pot_calc, density, ibzwfs, guess)[0]


def amend_next_potential(pot_calc: Any, amend: Callable[[Any], None],
                         energy: float) -> None:
    """``amend`` changes it in place, which adds ``energy`` to the bands'."""
    def amended(calculate: Any, *arguments: Any, **keywords: Any) -> Any:
        with changed(pot_calc, distribute_density=False):
            potential, energies, *rest = calculate(*arguments, **keywords)
        amend(potential)
        # GPAW takes the kinetic energy from the band energy, which holds the change.
        energies.set(
            kinetic_correction=energies._energies['kinetic_correction'] - energy)
        if getattr(pot_calc, 'distribute_density', False):
            potential = pot_calc.redist(potential)
        return potential, energies, *rest

    intercept_once(pot_calc, 'calculate', 'mixed potential', amended)


def retry_next_potential(pot_calc: Any, is_good: Callable[[Any], bool],
                         mend: Callable[[], None], most: int) -> None:
    """Until the potential is good, ``mend`` changes its density, at most so often."""
    def retried(calculate: Any, *arguments: Any, **keywords: Any) -> Any:
        result = calculate(*arguments, **keywords)
        for _ in range(most):
            if is_good(result[0]):
                break
            mend()
            result = calculate(*arguments, **keywords)
        return result

    intercept_once(pot_calc, 'calculate', 'retry', retried)


def after_next_potential(pot_calc: Any, follow: Callable[[Any, Any], None]) -> None:
    """``follow`` gets the density and its potential, which it may change."""
    def followed(calculate: Any, density: Any, *arguments: Any, **keywords: Any) -> Any:
        result = calculate(density, *arguments, **keywords)
        follow(density, result[0])
        return result

    intercept_once(pot_calc, 'calculate', 'bias', followed)
