"""The mixer that needs no tuning."""

from dataclasses import KW_ONLY, dataclass, replace

from gpaw_mixers.linalg.history import History
from gpaw_mixers.methods.base import Method
from gpaw_mixers.methods.map_anderson import MapAnderson
from gpaw_mixers.methods.scf_anderson import SCFAnderson
from gpaw_mixers.methods.weighted import WeightedAnderson
from gpaw_mixers.mixers import preconditioners
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.preconditioners import LDOS, Preconditioner
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.support.settings import count, flag, one_of, optional, setting


@dataclass(frozen=True, repr=False)
class Auto(Mixer):
    """Screened Anderson mixing that keeps the start's order. No tuning needed.

    Args:
        weigh_history: Trust old residuals less where the eigensolver was inexact.
        safeguard: Follow soft modes, limit the steps, and rescue a run that stalls.
        extrapolate: Start each geometry from the densities of the last ones.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Auto(), eigensolver=Adaptive(), txt=None)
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
                       limits_noise=self.weigh_history, guarded=self.safeguard,
                       follows_orbitals=True, steers_charge=self.quantity == 'density')

    def method(self, history: History) -> Method:
        kind = SCFAnderson if self.safeguard else WeightedAnderson
        return kind(history, self._tuning.step, self.weigh_history)

    def _method_for_any_map(self, history: History) -> Method:
        return (MapAnderson(history, self._tuning.step) if self.safeguard
                else self.method(history))
