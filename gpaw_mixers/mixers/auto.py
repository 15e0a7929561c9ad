"""The mixer that needs no tuning."""

from dataclasses import KW_ONLY, dataclass, replace

from gpaw_mixers.linalg.history import History
from gpaw_mixers.methods.base import Method
from gpaw_mixers.methods.guarded import GuardedAnderson
from gpaw_mixers.mixers import preconditioners
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.preconditioners import LDOS, Preconditioner
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.support.settings import count, flag, one_of, optional, setting


@dataclass(frozen=True, repr=False)
class Auto(Mixer):
    """Screened Anderson mixing that seeks stable states. No tuning needed.

    Args:
        weigh_history: Trust old residuals less where the eigensolver was inexact.
        safeguard: Follow soft modes, limit the steps, and rescue a run that stalls.
        extrapolate: Start each geometry from the densities and steps of the last ones.
    """

    _: KW_ONLY
    history: int = setting(18, count)
    preconditioner: Preconditioner | None = setting(
        LDOS(), optional(preconditioners.preconditioner))
    metric: str = setting('plain', one_of('long-wave', 'plain'))
    weigh_history: bool = setting(True, flag)
    safeguard: bool = setting(True, flag)
    extrapolate: bool = setting(True, flag)

    @property
    def _plain_step(self) -> float:
        return 1.0

    def _plan(self) -> Plan:
        return replace(super()._plan(), extrapolates=self.extrapolate,
                       limits_noise=self.weigh_history, guarded=self.safeguard)

    def method(self, history: History) -> Method:
        return GuardedAnderson(history, self.weigh_history, self.safeguard)
