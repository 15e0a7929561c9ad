"""One SCF run of a search, and when to give it up."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.search.summary import StateSummary
from gpaw_mixers.support.scales import FLOOR, NEAR, PATIENCE

# eV per site. A run is given up this far above the lowest state, which is more than
# exchange and crystal fields give.
HIGH = 0.15
# A run's energy may yet fall by this many times the spread of its last three.
DRIFTS = 10


@dataclass
class Trial:
    """One SCF run of a search."""

    label: str
    # converged, unconverged or failed; or given up as known, high or slow
    status: str
    moments: list[float]  # the initial ones
    symmetry: dict[str, Any] = field(default_factory=dict)  # if not the user's
    iterations: int = 0
    cpu: float = 0.0
    reading: StateSummary | None = None
    message: str = ''
    parent: str = ''  # the label of the run whose density it started from
    unstable: bool = False  # the mixer saw that it ended on a saddle point

    @property
    def kind(self) -> str:
        """That of its start, with which the label begins."""
        return self.label.partition(' ')[0]


def distinct(trials: Sequence[Trial]) -> list[tuple[Trial, StateSummary]]:
    """The first run of each state, lowest first. Only those keep their density."""
    return sorted(((trial, trial.reading) for trial in trials
                   if trial.reading and trial.reading.density),
                  key=lambda pair: pair[1].energy)


@dataclass
class EarlyStopping:
    """A judge that gives up a run bound for a known state, or for a high one."""

    known: list[StateSummary]  # lowest first
    images: Array

    def knows(self, reading: StateSummary, uncertainty: float = 0.0) -> bool:
        return any(reading.is_like(other, self.images, uncertainty)
                   for other in self.known)

    def judge(self, residual: float, energies: list[float], now: StateSummary) -> str:
        """Why a run should stop after these iterations, or ''."""
        if not self.known or len(energies) < 3:
            return ''
        excess, drift = energies[-1] - self.known[0].energy, np.ptp(energies[-3:])
        if residual < NEAR and self.knows(now, drift):
            return 'known'
        if residual < 10 * NEAR and (
                excess > HIGH * self.known[0].sites + DRIFTS * drift):
            return 'high'
        if len(energies) >= 3 * PATIENCE and excess > 0 and residual > FLOOR:
            return 'slow'
        return ''
