"""Anderson's method with the safeguard for an SCF run.

An old point's variance also holds the error of second order in its distance from the
newest point. Steps are limited, and soft modes are followed downhill (see ``modes``),
unless that would leave the state that the user asked for.
"""

import math

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import least_squares
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.methods.modes import descend
from gpaw_mixers.methods.tuning import StepTuning
from gpaw_mixers.methods.weighted import WeightedAnderson


class SCFAnderson(WeightedAnderson):
    """The method of ``Auto`` in GPAW."""

    def __init__(self, history: History, tuning: StepTuning, weigh: bool) -> None:
        super().__init__(history, tuning, weigh)
        self.moments: list[Array] = []  # the local ones, at each point
        self.linear_range = tuning.first_linear_range
        # What the eigensolver's noise, and the map's curvature, should add to the |f|^2
        # that the last step leaves
        self.noise = self.curvature = 0.0

    def propose(self, precondition: Operator) -> Array:
        history = self.history
        if len(history):
            self._judge_last_step()
        self._add_point()
        self._forget_outdated()
        if self.hints.order is not None:
            self.moments = [*self.moments, self.hints.order.current][-len(history) - 1:]
        # Equal orbitals with prescribed occupations turn far, and need the old points.
        curvatures = self._curvature_variances() * (not self.hints.prescribed)
        noises = self._noise_variances()
        proposal = self._step(self._coefficients(self._gram(noises + curvatures)),
                              self._plain_step(), precondition)
        self.noise, self.curvature = np.array([noises, curvatures]) @ self.weights**2
        return proposal

    def _judge_last_step(self) -> None:
        """Blame a miss on the plain step if it overshot, or else on the curvature."""
        self.overshot = self._overshot()
        if self.overshot:
            self._lose_trust()
            return
        self._regain_trust()
        if self.curvature > 0:
            excess = self.history.f2 - self.tuning.miss**2 * self.predicted - self.noise
            factor = np.clip(excess / self.curvature, 0.5, self.tuning.most_narrowing)
            self.linear_range = float(np.clip(self.linear_range / factor,
                                              *self.tuning.linear_range_limits))

    def _curvature_variances(self) -> Array:
        fourth_powers = self._squared_distances()**2 / self.hints.electrons
        # The last step's error of second order cannot exceed its residuals.
        largest = max(self.squares[-2:])
        if len(self.history) and fourth_powers[-2] > self.linear_range * largest > 0:
            self.linear_range = min(fourth_powers[-2] / largest,
                                    self.tuning.linear_range_limits[1])
        return np.asarray(fourth_powers / self.linear_range)

    def _plain_step(self) -> float:
        """The factor on the part of the residual that the history leaves."""
        beta = self.trust * self.hints.damping
        if self.hints.prescribed:
            return beta
        for limit, residual in (
                (self.tuning.longest_step, self.hints.residual),
                (self.tuning.longest_magnetic_step, self.hints.magnetic_residual)):
            if beta * residual > limit:
                beta = limit / residual
        return beta

    def _coefficients(self, gram: Array) -> Array:
        """The c of the point x - dX c."""
        history, tuning, residual = self.history, self.tuning, self.hints.residual
        self.creeping = self.on_saddle = False
        # An excited state is a saddle point by its nature, so no mode leads downhill.
        if self.hints.prescribed or not (len(history) and history.f2):
            return least_squares(gram, history.f_f)
        descent = descend(history, gram, tuning,
                          tuning.longest_soft_step / residual if residual else math.inf,
                          self._would_leave_the_state)
        creeping = tuning.soft_mu * descent.soft_length > math.sqrt(history.f2)
        self.creeping, self.on_saddle = map(bool, history.space.agree(
            np.array([creeping, descent.held], float)))
        if descent.unstable:
            self.event = 'left a saddle point'
        c = descent.coefficients
        # Far from the answer a shell is full or empty, and the secant cannot foresee
        # where that ends. So it may go no further than the last step did.
        reach, last = c @ history.xx @ c, history.xx[-1, -1]
        if residual > tuning.longest_step and reach > last:
            c = c * math.sqrt(last / reach)
        return c

    def _would_leave_the_state(self, e: Array) -> bool:
        """For the downhill step dX e."""
        order, history = self.hints.order, self.history
        is_unstable = e @ history.xf @ e > 0
        if is_unstable and self.hints.settled:
            return True
        return order is not None and order.is_left_by(
            np.tensordot(e, np.diff(self.moments, axis=0), 1),
            math.sqrt(max(e @ history.xx @ e, 0.0)))
