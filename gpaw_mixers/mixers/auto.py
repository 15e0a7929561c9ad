"""The mixer that needs no tuning."""

from dataclasses import KW_ONLY, dataclass

from gpaw_mixers.core.history import History
from gpaw_mixers.core.method import Method
from gpaw_mixers.core.settings import count, flag, one_of, optional, setting
from gpaw_mixers.methods.auto import GuardedAnderson
from gpaw_mixers.mixers import preconditioners
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.preconditioners import LDOS, Preconditioner


@dataclass(frozen=True, repr=False)
class Auto(Mixer):
    """Screened Anderson mixing that seeks stable states. No tuning needed.

    The three switches turn off one part each.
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
    def _extrapolates(self) -> bool:
        return self.extrapolate

    def method(self, history: History) -> Method:
        return GuardedAnderson(history, self.weigh_history, self.safeguard)
