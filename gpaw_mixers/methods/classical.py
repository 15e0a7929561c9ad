"""The schemes of Dederichs and Zeller (1983): linear steps of chosen length."""

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.linalg.spectrum import ritz_values
from gpaw_mixers.methods.base import Method


class LinearSteps(Method):
    """Linear mixing: Eq. (30)."""

    left_preconditioned = True

    def __init__(self, history: History, beta: float) -> None:
        super().__init__(history)
        self.beta = beta

    def length(self) -> float:
        return self.beta

    def propose(self, precondition: Operator) -> Array:
        history = self.history
        length = history.space.agree(np.array([self.length()]))[0]
        return history.x + length * history.f


class GeometricSeries(LinearSteps):
    """Aitken's extrapolation, with the ratio averaged over space: Eqs. (43), (44)."""

    def __init__(self, history: History, beta: float, alignment: float) -> None:
        super().__init__(history, beta)
        self.alignment = alignment
        self.last_was_plain = False

    def length(self) -> float:
        history = self.history
        was_plain, self.last_was_plain = self.last_was_plain, True
        if not was_plain or min(history.f2, history.previous_f2) <= 0:
            return self.beta
        overlap = history.f2 - history.f_f[-1]
        ratio = overlap / history.previous_f2
        cosine = overlap / history.f2**0.5 / history.previous_f2**0.5
        # The series is geometric once a single eigenvector is left.
        if abs(cosine) < self.alignment or ratio > 1 - 1e-10:
            return self.beta
        self.last_was_plain = False
        self.event = 'extrapolated'
        return float(self.beta / (1 - ratio))


class BoundedSpectrum(LinearSteps):
    """A scheme built on mu_min and mu_max; it estimates those not given."""

    PROBES = 3
    MARGIN = 1.1  # Ritz values lie inside the spectrum

    def __init__(self, history: History, beta: float, mu_min: float | None,
                 mu_max: float | None) -> None:
        super().__init__(history, beta)
        self.given = mu_min, mu_max
        self.low = mu_min or np.inf
        self.high = mu_max or 0.0

    @property
    def probing(self) -> bool:
        return None in self.given and (self.steps < self.PROBES
                                       or not 0 < self.low <= self.high)

    def length(self) -> float:
        return min(self.beta, 1 / self.high) if self.high else self.beta

    def revise_bounds(self) -> bool:
        """Widen the bounds to the history's; say whether they moved."""
        if None not in self.given:
            return False
        low, high = self.low, self.high
        values = ritz_values(self.history, limit=1e3)
        values = values[values > 0]
        if len(values):
            if self.given[1] is None and values[-1] > high:
                high = self.MARGIN * values[-1]
            if self.given[0] is None and values[0] < 0.7 * low:
                low = values[0] if low == np.inf else max(values[0], low / 2)
            if self.given[1] is None:
                high = max(high, low)
            else:
                low = min(low, high)
        low, high = self.history.space.agree(np.array([low, high]))
        moved = (low, high) != (self.low, self.high)
        self.low, self.high = float(low), float(high)
        if moved:
            self.event = 'revised bounds'
        return bool(moved)


class TwoStepCycles(BoundedSpectrum):
    """Steps of 1/mu_max and 1/mu_min in turn: Eq. (49).

    The pair is exact for two eigenvalues but amplifies those between them,
    so the long step is halved after each cycle that raised the residual.
    """

    # |(1 - t)(1 - r t)| < 1 on 0 < t < 1 for r < 3 + 2 sqrt(2)
    SAFE_RATIO = 4.0

    def __init__(self, history: History, beta: float, mu_min: float | None,
                 mu_max: float | None) -> None:
        super().__init__(history, beta, mu_min, mu_max)
        self.long_step_next = False
        self.ratio_limit = self.SAFE_RATIO if None in self.given else np.inf
        self.f2_at_cycle_start = np.inf

    def length(self) -> float:
        self.revise_bounds()
        if self.probing:
            return super().length()
        ratio = min(self.high / self.low, self.ratio_limit)
        self.long_step_next = not self.long_step_next
        if not self.long_step_next:
            return ratio / self.high
        if self.history.f2 > self.f2_at_cycle_start:
            self.ratio_limit = max(ratio / 2, self.SAFE_RATIO)
            self.event = 'shortened the long step'
        self.f2_at_cycle_start = self.history.f2
        return 1 / self.high


class ChebyshevRecurrence(BoundedSpectrum):
    """Steps of which k multiply the error by T_k((c - mu)/d) / T_k(c/d).

    c and d are the centre and the half width of [mu_min, mu_max].
    """

    rho: float | None = None  # T_(k-1)(c/d) / T_k(c/d)

    def propose(self, precondition: Operator) -> Array:
        if self.revise_bounds() or self.probing:
            self.rho = None
        if self.probing:
            return super().propose(precondition)
        history = self.history
        centre, width = (self.high + self.low) / 2, (self.high - self.low) / 2
        if self.rho is None:
            self.rho = width / centre
            return history.x + history.f / centre
        length = 2 / (2 * centre - width * self.rho)
        momentum = self.rho * length * width / 2
        self.rho = length * width / 2
        return history.x + length * history.f + momentum * history.newest()[0]
