"""Notice a run that has stalled or gone wild, and choose what to try next."""

import math

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.tuning import RescueTuning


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
        """Whether the run must finish where it is."""
        older = [each for each, _ in self.points[:-self.tuning.settling_iterations]]
        settling = self.least < self.tuning.settling <= min(older, default=math.inf)
        if self.least < self.tuning.all_but_done:
            return self.stalls <= self.tuning.stalls_when_all_but_done
        return (self.least < self.tuning.settled or settling) and not self.stalls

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
        stalled = residual >= min(tolerance, self.tuning.settled) and self._stalled()
        trouble = 'went wild' if residual > wild else 'stalled' if stalled else ''
        self.age += 1
        # An older best may be a saddle point, which the run did well to leave.
        outdated = self.age > 2 * self.tuning.patience
        if residual < self.least or (outdated and not trouble):
            self.best, self.least, self.age = density, residual, 0
        if not trouble:
            return None
        if self.first is not None and not self.is_gentle and (
                self.least > self.tuning.far_from_held_state):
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

    def _stalled(self) -> bool:
        if len(self.points) < 2 * self.tuning.patience:
            return False
        earlier, later = np.split(np.array(self.points[-2 * self.tuning.patience:]), 2)
        residual, energy = np.median(later, axis=0)
        # A run that has just found its way is no longer stalled.
        recovered = later[-1, 0] < self.tuning.progress * earlier[:, 0].min()
        return bool(residual > self.tuning.progress * np.median(earlier[:, 0])
                    and not recovered and energy >= np.quantile(earlier[:, 1], 0.25))
