"""The stage of an SCF iteration, which follows from what has happened before it."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from gpaw_mixers.system.host import Event


class Stage(Enum):
    """The kind of an iteration, which decides how hard the eigensolver works."""

    COLD = auto()      # a rough first solve, without exact exchange
    WARM = auto()      # an accurate first solve, since the density is nearly right
    CARRIED = auto()   # a first solve from an earlier run's states
    ORDINARY = auto()  # as accurate as the density's next residual
    CLOSING = auto()   # the run should end here, so only 'eigenstates' counts
    FINAL = auto()     # exact exchange was built from these states, so they must stay
    FIXED = auto()     # the potential stands still


@dataclass(frozen=True)
class Progress:
    """How far a run has come. Its residuals are the density's, per electron."""

    iteration: int = 1
    residual: float | None = math.inf  # inf at first; None at a fixed density
    previous: float = math.inf

    def after(self, iteration: int, residual: float | None) -> 'Progress':
        return Progress(iteration, residual, self.residual or 0.0)


def stage_of(event: Event, progress: Progress, may_end: bool) -> Stage:
    """``may_end`` says that all criteria should hold after this iteration."""
    if progress.residual is None:
        return Stage.FIXED
    if event in (Event.BUILT, Event.RESTARTED):
        return Stage.COLD if event is Event.BUILT else Stage.WARM
    if progress.residual == math.inf:
        return Stage.CARRIED
    return Stage.CLOSING if may_end else Stage.ORDINARY
