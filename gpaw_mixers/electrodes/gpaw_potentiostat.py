"""Find the potentiostat of GPAW's solvated jellium, and set its charge."""

from typing import Any

import numpy as np

from gpaw_mixers.seam.extending import Extension, assign, extend, require
from gpaw_mixers.seam.loop import Loop
from gpaw_mixers.seam.types import (DFT, IBZWaveFunctions, PotentialCalculator,
                                    Potentiostat, override)

MODULE = 'gpaw.extensions.electrochemistry.potentiostat'


def is_gpaws(part: Any) -> bool:
    return type(part).__module__ == MODULE


def find(pot_calc: PotentialCalculator) -> Any:
    """The extension that holds a set potential, or None."""
    found = [each for each in pot_calc.extensions
             if any(kind.__module__ == MODULE for kind in type(each).__mro__)]
    if not (found and found[0].constant_potential):
        return None
    require(found[0], 'excess_electrons', 'attempts', 'reruns', 'always_adjust')
    return found[0]


def strangers(control: Potentiostat) -> list[str]:
    """The classes of its parts that are a user's own, whose rules we do not know."""
    parts = control, control.charging, control.optimizer, control.potentialprobe
    return [type(part).__name__ for part in parts if not is_gpaws(part)]


def volts(control: Potentiostat, ibzwfs: IBZWaveFunctions) -> float:
    """The electrode's potential after the last eigensolve, the same on all ranks."""
    found = np.array([control.potentialprobe.potential(
        ibzwfs, control.solvation.poisson_solver)])
    ibzwfs.comm.broadcast(found, 0)
    return float(found[0])


def miss(dft: DFT) -> float:
    """The volts by which the potential lies above a set one."""
    if (control := find(dft.pot_calc)) is None:
        return 0.0
    return volts(control, dft.ibzwfs) - float(control.optimizer.target_potential)


def legendre_term(dft: DFT) -> float:
    """The eV by which the energy that GPAW reports lies above the canonical one.

    A set potential counts as reached: only there is the error of second order.
    """
    return sum(each.excess_electrons * (
        each.optimizer.target_potential if each.constant_potential
        else volts(each, dft.ibzwfs))
        for each in dft.pot_calc.extensions if is_gpaws(each) and each.grand_output)


def set_excess(control: Potentiostat, electrons: float) -> None:
    control.excess_electrons = electrons


def set_slope(control: Potentiostat, volts_per_electron: float | None) -> None:
    assign(control.optimizer, slope=volts_per_electron, regressed=True)


def has_given_up(error: Exception) -> bool:
    return is_gpaws(error)


def watch_potentiostat(loop: Loop) -> None:
    """At the start of our mixer's run."""
    control = find(loop.pot_calc)
    if control or isinstance(loop.ibzwfs, CountedElectrons):
        extend(loop.ibzwfs, CountedElectrons, control=control)
    if control and (unknown := strangers(control)):
        loop.log(
            '(gpaw-mixers) the potentiostat sets the charge between runs, since we '
            f'do not know {unknown[0]}')


class CountedElectrons(Extension, IBZWaveFunctions):
    """Wave functions that refuse a charge which they cannot hold, where GPAW hangs."""

    control: Potentiostat | None

    @override
    def calculate_occs(self, occ_calc: Any, nelectrons: float,
                       fix_fermi_level: bool = False) -> Any:
        from gpaw.extensions.electrochemistry import potentiostat

        control = self.control
        if control and not 0 < nelectrons < self.nbands * (1 + self.collinear):
            raise potentiostat.PotentialConvergenceError(
                control._convergence_error_message(
                    control.log, reason=f'{len(control.attempts)} attempts, since the '
                    'bands cannot hold the next charge'))
        return super().calculate_occs(occ_calc, nelectrons, fix_fermi_level)
