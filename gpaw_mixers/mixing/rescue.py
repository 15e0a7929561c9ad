"""Notice a run that has stalled or gone wild, and choose what to try next."""

import math

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.tuning import RescueTuning
from gpaw_mixers.support.scales import FLOOR, NEAR, PATIENCE
from gpaw_mixers.system.trend import has_stalled


class Rescue:
    """The watch over one run's progress. All ranks must give it the same numbers."""

    def __init__(self, tuning: RescueTuning) -> None:
        self.tuning = tuning
        self.attempts = 0    # times that the run went back with a fresh history
        self.stalls = 0
        self.keeps_order = tuning.keeps_order
        self.first: Array | None = None  # the first input, with prescribed occupations
        self.is_gentle = False           # the run has started again from that
        self._start()

    def _start(self) -> None:
        self.points: list[tuple[float, float]] = []  # residuals and energies
        self.best, self.least, self.age = np.empty(0), math.inf, 0
        self.held_order = self.turned_over = False

    def note_step(self, held_order: bool, turned_over: bool) -> None:
        """The step was kept from leaving the order; a moment had left it already."""
        self.held_order, self.turned_over = self.held_order or held_order, turned_over

    @property
    def settled(self) -> bool:
        """Whether the run must finish where it is. Each stall lowers that floor."""
        if self.stalls:
            return self.least < FLOOR / (3 + self.stalls)
        older = min((each for each, _ in self.points[:-PATIENCE]), default=math.inf)
        return self.least < FLOOR or self.least < self.tuning.settling <= older

    @property
    def damping(self) -> float:
        return (0.5**max(self.attempts - 1, 0)
                * (self.tuning.gentle_step if self.is_gentle else 1.0))

    def watch(self, density: Array, residual: float, energy: float,
              tolerance: float = 0.0, prescribed: bool = False
              ) -> tuple[Array, str] | None:
        """Take an input, its residual and its energy. Say where to go back, and why."""
        if prescribed and not self.points and self.first is None:
            self.first = density
        self.points.append((residual, energy))
        wild = max(self.tuning.wild_residual, self.tuning.wild_factor * self.least)
        # A density that has converged only waits for the other criteria.
        stalled = residual >= min(tolerance, FLOOR) and has_stalled(self.points)
        trouble = 'went wild' if residual > wild else 'stalled' if stalled else ''
        self.age += 1
        # An older best may be a saddle point, which the run did well to leave.
        outdated = self.age > 2 * PATIENCE
        if residual < self.least or (outdated and not trouble):
            self.best, self.least, self.age = density, residual, 0
        if not trouble:
            return None
        if self.first is not None and not self.is_gentle and (
                self.least > NEAR):
            # Long steps have turned equal orbitals so far that the occupations hop.
            self.is_gentle = True
            self._start()
            return self.first, f'the run {trouble}: started again, with short steps'
        best, note = self.best, (
            f'the run {trouble}: went back to its residual of {self.least:.1e}, '
            f'with {self._next_remedy(trouble == "stalled")}')
        self._start()
        return best, note

    def _next_remedy(self, stalled: bool) -> str:
        self.stalls += stalled
        if stalled and self.keeps_order and (
                self.stalls == self.tuning.stalls_in_order or self.turned_over):
            self.keeps_order = False
            if self.held_order:
                return 'the moments free to leave their order'
        self.attempts += 1
        # The same start with the same step would only fail in the same way again.
        return 'a fresh history' if self.attempts == 1 else 'half the step'
