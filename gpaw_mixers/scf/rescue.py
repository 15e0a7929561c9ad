"""Notice a run that has stalled or gone wild, and choose what to try next."""

import math

import numpy as np

from gpaw_mixers.linalg.space import Array

# A run has stalled if its median residual over this many iterations is above
# PROGRESS times that of those before, and the energy has not fallen either.
# Healthy runs gain three decades in that time.
PATIENCE, PROGRESS = 8, 0.5
# Electrons per electron, and a multiple of the best residual. Past both the levels
# are in another order, and the history knows nothing of them.
WILD, WILD_FACTOR = 0.3, 10.0
# Each adds to those before it. The last is repeated.
REMEDIES = ('a fresh history', 'the local screening alone', 'half the step')
# Electrons per electron. A run that gets below this finishes there, even on a saddle
# point, unless it stalls.
SETTLED = 2e-5
# So it does for a few iterations after it gets below this. A run that then lingers is
# not near a solution, but on a gentle slope.
SETTLING, SETTLING_ITERATIONS = 2e-4, 6
# A settled run stalls from a functional's noise in the vacuum, which short steps excite
# less. They are tried so many times, and each time scaled by this.
FINISHING_TRIES, FINISHING_STEP = 2, 0.25
# The stalls after which the moments may leave the order of the start. A fresh history
# often cures the first, unless a moment has turned over already.
STALLS_IN_ORDER = 2


class Rescue:
    """It must get the same numbers on all ranks."""

    def __init__(self) -> None:
        self.attempts = 0    # of the remedies
        self.stalls = 0
        self.finishings = 0  # tries with short steps
        self.keeps_order = True
        self.turned_over = False  # the caller sees a moment against its first direction
        self._start()

    def _start(self) -> None:
        self.points: list[tuple[float, float]] = []  # residuals and energies
        self.best, self.least, self.age = np.empty(0), math.inf, 0
        self.held_order = False  # the caller has kept a step from leaving the order

    @property
    def settled(self) -> bool:
        older = [residual for residual, _ in self.points[:-SETTLING_ITERATIONS]]
        settling = self.least < SETTLING <= min(older, default=math.inf)
        return (self.least < SETTLED or settling) and not self.stalls

    @property
    def simplest_screening(self) -> bool:
        return self.attempts >= 2

    @property
    def damping(self) -> float:
        if self.finishings and not self.stalls:
            return FINISHING_STEP
        return 0.5**max(self.attempts - 2, 0)

    def watch(self, density: Array, residual: float,
              energy: float) -> tuple[Array, str] | None:
        """Take an input and what came of it. Return where to go back to, and why."""
        self.points.append((residual, energy))
        trouble = ('went wild' if residual > max(WILD, WILD_FACTOR * self.least)
                   else 'stalled' if self._stalled() else '')
        self.age += 1
        # An older best may be a saddle point, which the run did well to leave.
        if residual < self.least or (self.age > 2 * PATIENCE and not trouble):
            self.best, self.least, self.age = density, residual, 0
        if not trouble:
            return None
        best, note = self.best, (
            f'the run {trouble}: went back to its residual of {self.least:.1e}, '
            f'with {self._next_remedy(trouble == "stalled")}')
        self._start()
        return best, note

    def _next_remedy(self, stalled: bool) -> str:
        if (stalled and self.least < SETTLED and not self.stalls
                and self.finishings < FINISHING_TRIES):
            self.finishings += 1
            return 'short steps to finish there'
        self.stalls += stalled
        if stalled and self.keeps_order and (self.stalls == STALLS_IN_ORDER
                                             or self.turned_over):
            self.keeps_order = False
            if self.held_order:
                return 'the moments free to leave their order'
        self.attempts += 1
        return REMEDIES[min(self.attempts, len(REMEDIES)) - 1]

    def _stalled(self) -> bool:
        if len(self.points) < 2 * PATIENCE:
            return False
        earlier, later = np.split(np.array(self.points[-2 * PATIENCE:]), 2)
        residual, energy = np.median(later, axis=0)
        # A run that has just found its way is no longer stalled.
        recovered = later[-1, 0] < PROGRESS * earlier[:, 0].min()
        return bool(residual > PROGRESS * np.median(earlier[:, 0]) and not recovered
                    and energy >= np.quantile(earlier[:, 1], 0.25))
