"""The legacy calculator has no builder, so its mixer finds it among the callers."""

from typing import Any

from gpaw_mixers.seam.callers import called_by, calling_object, unmark_callers_atoms
from gpaw_mixers.seam.checks import Checks
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.extending import Unknown, extend, require
from gpaw_mixers.seam.loop import LoopState, Stateful, state_of
from gpaw_mixers.seam.types import LegacyCalculator
from gpaw_mixers.system.host import Event


class LegacyLoop:
    """The legacy calculator's loop."""

    def __init__(self, calc: LegacyCalculator) -> None:
        self.calc, self.criteria = calc, Criteria(calc.scf.criteria)
        if not isinstance(calc.scf, Stateful):
            require(calc.scf, 'irun')
            extend(calc.scf, Stateful,
                   loop_state=LoopState(Event.BUILT, Checks(calc.log)))
        self.state = state_of(calc.scf)

    @classmethod
    def calling(cls) -> 'LegacyLoop | None':
        """None where other code, such as LrTDDFT2, only sets up a density."""
        if (calc := calling_object('density', 'wfs', 'hamiltonian', 'scf')) is not None:
            unmark_callers_atoms()
            return cls(calc)
        if called_by('calculate_normalized_charges_and_mix'):
            return None
        raise Unknown('calculator that we know (in 25.7, leave GPAW_NEW unset)')

    @property
    def exhausted(self) -> bool:
        """It mixes once more after its last iteration, and then raises its error."""
        return self.calc.scf.niter == self.calc.scf.maxiter and called_by('irun')

    @property
    def context(self) -> Any:
        from gpaw.scf import SCFEvent

        calc = self.calc
        return SCFEvent(dens=calc.density, ham=calc.hamiltonian, wfs=calc.wfs,
                        niter=calc.scf.niter, log=calc.log)
