"""Anderson's method, which trusts each old point only as far as it is accurate.

    minimise |sum_i a_i f_i|^2 + sum_i a_i^2 variance_i,  with sum_i a_i = 1

``SCFAnderson`` and ``MapAnderson`` each add a safeguard for their own setting.
"""

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import least_squares
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.methods.base import Method
from gpaw_mixers.methods.tuning import StepTuning


class WeightedAnderson(Method):
    """Anderson's method. ``weigh`` gives a point the variance of its states' error."""

    def __init__(self, history: History, tuning: StepTuning, weigh: bool) -> None:
        super().__init__(history)
        self.tuning, self.weigh = tuning, weigh
        self.errors: list[float] = []   # the eigensolver's, at each point
        self.squares: list[float] = []  # |f|^2 at each point
        self.trust = 1.0                # scales the plain step
        self.predicted = 0.0            # the |f|^2 that the last step should leave

    def propose(self, precondition: Operator) -> Array:
        self._add_point()
        self._forget_outdated()
        c = least_squares(self._gram(self._noise_variances()), self.history.f_f)
        return self._step(c, self.hints.damping, precondition)

    def _add_point(self) -> None:
        self.errors = [*self.errors, self.hints.eigensolver_error]
        self.squares = [*self.squares, self.history.f2]
        self._keep(len(self.history))

    def _keep(self, pairs: int) -> None:
        self.history.keep(pairs)
        del self.errors[:-pairs - 1], self.squares[:-pairs - 1]

    def _forget_outdated(self) -> None:
        """Only an eigensolver's errors outdate a point, and ``solve`` has none."""
        tuning, pairs = self.tuning, len(self.history)
        factor = tuning.outdated_by_lag if self.hints.lagging else tuning.outdated
        limit = factor**2 * self.history.f2
        while pairs and self.hints.electrons and self.squares[-pairs - 1] > limit:
            pairs -= 1
        self._keep(pairs)

    def _noise_variances(self) -> Array:
        return (self.tuning.eigensolver_noise * self.weigh
                * np.append(self.errors[:-1], 0.0))

    def _squared_distances(self) -> Array:
        """From each point to the newest."""
        to_newest = np.triu(np.ones((len(self.history) + 1, len(self.history))))
        return np.asarray(((to_newest @ self.history.xx) * to_newest).sum(axis=1))

    def _gram(self, variances: Array) -> Array:
        """<dF_i, dF_j>, plus the covariance of the points' errors."""
        k = len(self.history)
        to_weights = np.eye(k + 1, k) - np.eye(k + 1, k, -1)  # a = this c + (0, ..., 1)
        return np.asarray(self.history.ff
                          + to_weights.T @ (variances[:, None] * to_weights))

    def _step(self, c: Array, beta: float, precondition: Operator) -> Array:
        """x - dX c + P beta (f - dF c)"""
        history = self.history
        c, (beta,) = np.split(history.space.agree(np.append(c, beta)), [len(c)])
        self.weights = np.diff([0.0, *c, 1.0])
        self.predicted = history.f2 - 2 * c @ history.f_f + c @ history.ff @ c
        proposal, residual = history.input_at(c), history.residual_at(c)
        residual *= beta
        proposal += precondition(residual)
        return proposal

    def _overshot(self) -> bool:
        """Whether the new residual points back along the last plain step, and grew."""
        history, tuning = self.history, self.tuning
        # The plain step p is dX e. Its residual turned from <p, f - dF e> to <p, f>.
        e = np.cumsum(self.weights)[-len(history):]
        after = e @ history.x_f
        before = after - e @ history.xf @ e
        noise = tuning.eigensolver_noise * self.hints.eigensolver_error
        return history.space.decide(bool(
            after < -tuning.miss * abs(before)
            and after**2 > tuning.aligned**2 * (e @ history.xx @ e) * history.f2
            and history.f2 > tuning.miss**2 * noise))

    def _lose_trust(self) -> None:
        self.trust = max(self.tuning.distrust * self.trust, self.tuning.least_trust)
        self.event = 'shortened the step'

    def _regain_trust(self) -> None:
        self.trust = min(self.tuning.recovery * self.trust, 1.0)
