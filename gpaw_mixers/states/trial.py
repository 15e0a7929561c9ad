"""One SCF run of a search, and when to give it up."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.states.reading import Reading

# The residual per electron below which a run is compared with the known states
LOOSE = 3e-3
# eV per site above the lowest state. Exchange and crystal fields give less.
HIGH = 0.15
# A run is taken to fall by at most so many times its last three energies' spread.
DRIFTS = 10
# Iterations. A run that is not yet the lowest by then is creeping.
PATIENCE = 24


@dataclass
class Trial:
    label: str
    # converged, unconverged or failed; or given up as known, high or slow
    status: str
    moments: list[float]  # the initial ones
    symmetry: dict[str, Any] = field(default_factory=dict)  # if not the user's
    iterations: int = 0
    cpu: float = 0.0
    reading: Reading | None = None
    message: str = ''


def distinct(trials: Sequence[Trial]) -> list[tuple[Trial, Reading]]:
    """The first run of each state, lowest first. Only those keep their density."""
    return sorted(((trial, trial.reading) for trial in trials
                   if trial.reading and trial.reading.density),
                  key=lambda pair: pair[1].energy)


@dataclass
class Referee:
    known: list[Reading]  # lowest first
    images: Array

    def knows(self, reading: Reading, uncertainty: float = 0.0) -> bool:
        return any(reading.is_like(other, self.images, uncertainty)
                   for other in self.known)

    def judge(self, residual: float, energies: list[float], now: Reading) -> str:
        """Why a run should stop after these iterations, or ''."""
        if not self.known or len(energies) < 3:
            return ''
        excess, drift = energies[-1] - self.known[0].energy, np.ptp(energies[-3:])
        if residual < LOOSE and self.knows(now, drift):
            return 'known'
        if residual < 10 * LOOSE and (
                excess > HIGH * self.known[0].sites + DRIFTS * drift):
            return 'high'
        if len(energies) >= PATIENCE and excess > 0 and residual > LOOSE / 100:
            return 'slow'
        return ''
