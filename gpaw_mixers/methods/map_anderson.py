"""Anderson's method with the safeguard for any fixed-point map, as in ``solve``.

The map counts as linear until a step misses its prediction. Unstable modes are followed
downhill. If that runs away, the map has no stable fixed point, and any other is sought.
"""

import math

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import least_squares
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.methods.modes import descend
from gpaw_mixers.methods.tuning import StepTuning
from gpaw_mixers.methods.weighted import WeightedAnderson

# The descent has run away once |f| has grown by this factor from its least value.
RUNAWAY = 1e8
# Below this trust, a hundredfold growth is enough. In either case |f| must also be a
# hundred times |x|, or the run may only be leaving a saddle point.
LOW_TRUST, EARLY_RUNAWAY = 0.15, 1e2


class MapAnderson(WeightedAnderson):
    """The method of ``Auto`` in ``solve``."""

    def __init__(self, history: History, tuning: StepTuning) -> None:
        super().__init__(history, tuning, weigh=False)
        self.largest = 0.0  # |f|^2
        self.best: tuple[float, Array, Array] | None = None  # |f|^2, x and f
        self.seeks_stable_point = True

    def propose(self, precondition: Operator) -> Array:
        history = self.history
        if not self.seeks_stable_point:
            return super().propose(precondition)
        if len(history):
            self._judge_last_step()
        self._add_point()
        self.largest = max(self.largest, history.f2)
        if self.best is None or history.f2 <= self.best[0]:
            self.best = history.f2, history.x, history.f
        if self._has_run_away(*self.best[:2]):
            history.keep(0)
            history.push(self.best[1], self.best[2], link=False)
            self.seeks_stable_point, self.best = False, None
            self.event = 'found no stable state: went back to seek any fixed point'
            return super().propose(precondition)
        return self._step(self._coefficients(), self.trust, precondition)

    def _judge_last_step(self) -> None:
        f2, miss = self.history.f2, self.tuning.miss
        missed = f2 > miss**2 * self.predicted and miss**2 * f2 > min(self.squares)
        if self._overshot() or missed and f2 > self.squares[-1]:
            self._lose_trust()
        elif not missed:
            self._regain_trust()

    def _has_run_away(self, least: float, x: Array) -> bool:
        f2 = self.history.f2
        early = self.trust < LOW_TRUST and f2 == self.largest
        return bool(f2 > max((EARLY_RUNAWAY if early else RUNAWAY)**2 * least,
                             EARLY_RUNAWAY**2 * (x @ x)))

    def _coefficients(self) -> Array:
        history, squares = self.history, self._squared_distances()
        # The errors of second order grow as the trust falls.
        curvature = (self.trust**-2 - 1) / (self.largest or 1.0)
        gram = self._gram(squares * (squares * curvature))
        if not (len(history) and history.f2):
            return least_squares(gram, history.f_f)
        if self.trust < 1:
            # After a miss, what seems a soft mode is the map's curvature. So the point
            # of least residual is taken, unless the way to it leads uphill.
            c = least_squares(gram, history.f_f)
            if c @ history.xf @ c <= 0 or c @ history.x_f <= 0:
                return c
        descent = descend(history, gram, self.tuning, math.inf)
        if descent.unstable:
            self.event = 'left a saddle point'
        return descent.coefficients
