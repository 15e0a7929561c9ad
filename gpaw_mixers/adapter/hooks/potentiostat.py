"""Find the potentiostat of GPAW's solvated jellium, and set its charge."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.callers import calling_dft
from gpaw_mixers.adapter.hooks.intercept import intercept_once, withdraw

MODULE = 'gpaw.extensions.electrochemistry.potentiostat'


def find(pot_calc: Any) -> Any:
    """The extension that holds a set potential, or None."""
    found = [each for each in pot_calc.extensions
             if any(kind.__module__ == MODULE for kind in type(each).__mro__)]
    return found[0] if (found and names.gpaw_version() == names.LATEST
                        and names.check('potentiostat')
                        and found[0].constant_potential) else None


def strangers(control: Any) -> list[str]:
    """The classes of its parts that are a user's own, whose rules we do not know."""
    parts = control, control.charging, control.optimizer, control.potentialprobe
    return [type(part).__name__ for part in parts if type(part).__module__ != MODULE]


def volts(control: Any, ibzwfs: Any) -> float:
    """The electrode's potential after the last eigensolve, the same on all ranks."""
    found = np.array([control.potentialprobe.potential(
        ibzwfs, control.solvation.poisson_solver)])
    ibzwfs.comm.broadcast(found, 0)
    return float(found[0])


def miss(dft: Any) -> float:
    """The volts by which the potential lies above a set one."""
    if (control := find(dft.pot_calc)) is None:
        return 0.0
    return volts(control, dft.ibzwfs) - float(control.optimizer.target_potential)


def set_excess(control: Any, electrons: float) -> None:
    control.excess_electrons = electrons


def set_slope(control: Any, volts_per_electron: float | None) -> None:
    control.optimizer.slope, control.optimizer.regressed = volts_per_electron, True


def before_giving_up(control: Any, act: Callable[[Any], None]) -> None:
    """``act`` gets GPAW's ``DFT``, once the potentiostat has logged its failure."""
    def message(call: Any, *arguments: Any, **keywords: Any) -> Any:
        text = call(*arguments, **keywords)
        if (dft := calling_dft()) is not None:
            act(dft)
        return text

    intercept_once(control, '_convergence_error_message', 'verdict', message)


def refuse_overflow(control: Any) -> None:
    """Give up at a charge that the bands cannot hold, where GPAW would hang."""
    from gpaw.extensions.electrochemistry.potentiostat import PotentialConvergenceError

    def search(ibzwfs: Any, occupy: Any, occ_calc: Any, electrons: float) -> Any:
        if not 0 < electrons < ibzwfs.nbands * (1 + ibzwfs.collinear):
            raise PotentialConvergenceError(control._convergence_error_message(
                control.log, reason=f'{len(control.attempts)} attempts, since the '
                'bands cannot hold the next charge'))
        return occupy(occ_calc, electrons)

    def equilibrate(call: Any, ibzwfs: Any, *arguments: Any) -> Any:
        intercept_once(ibzwfs, 'calculate_occs', 'overflow', partial(search, ibzwfs))
        try:
            return call(ibzwfs, *arguments)
        finally:
            withdraw(ibzwfs, 'calculate_occs', 'overflow')

    intercept_once(control, 'equilibrate', 'overflow', equilibrate)
