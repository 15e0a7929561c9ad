"""Anderson's method, which trusts its models only as far as they predict.

    minimise |sum_i a_i f_i|^2 + sum_i a_i^2 variance_i,  with sum_i a_i = 1

An old point's variance holds the eigensolver's error there, and the error of
second order in its distance from the newest point. Soft and unstable modes are
followed downhill: see ``modes``.
"""

import math

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import least_squares
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.methods import modes
from gpaw_mixers.methods.base import Method

# The squared error of a residual, per hartree^2 of the eigensolver's error. With
# a third of this, an eigensolver that lags badly stalls the run.
NOISE = 0.06
# The squared distance, per electron, at which the map is no longer linear: at first,
# for a flat level at the Fermi energy, and for a shell that turns.
FIRST_RANGE, NARROWEST_RANGE, WIDEST_RANGE = 0.03, 1e-6, 0.3
# One missed prediction narrows it by at most this. One that holds doubles it.
NARROWING = 30.0
# Electrons per electron that a step may move: linear mixing, the same for the
# magnetisation, and a soft mode. Longer ones throw levels across the Fermi energy.
LONGEST_STEP, LONGEST_MAGNETIC_STEP, LONGEST_SOFT_STEP = 0.16, 0.05, 0.02
# A point whose residual is this many times the newest is forgotten: its errors
# are larger than all that is left to correct.
OUTDATED = 1e3
# A residual that is this many times its prediction needs an explanation.
SURPRISE = 2.0
# Factors on the trust. It falls faster than it recovers.
DISTRUST, RECOVERY = 0.5, 1.5
LEAST_TRUST = 0.02  # a step that is stable up to mu = 100
# An unknown map need have no stable state: |f| has then grown by this.
RUNAWAY = 1e8
# This is enough after so many misses that the trust is this low. In either case |f|
# must be this many times |x|, or it may only be leaving a saddle point.
LOST_RUNAWAY, LOST_TRUST = 1e2, 0.15
# Electrons per electron. Below this a step teaches what holds in other runs too.
LINEAR = 0.03


class GuardedAnderson(Method):
    def __init__(self, history: History, weigh: bool, safeguard: bool) -> None:
        super().__init__(history)
        self.weigh = weigh
        self.safeguard = safeguard
        self.errors: list[float] = []   # the eigensolver's, at each point
        self.squares: list[float] = []  # |f|^2 at each point
        self.moments: list[Array] = []  # the local ones, at each point
        self.largest = 0.0
        self.trust = 1.0  # scales the plain step
        self.linear_range = FIRST_RANGE
        # Of the last step: the |f|^2 that it should leave, and what the noise and
        # the curvature would add
        self.predicted = self.noise = self.curvature = 0.0
        self.best: tuple[float, Array, Array] | None = None  # |f|^2, x and f

    def propose(self, precondition: Operator) -> Array:
        history, space = self.history, self.history.space
        self.on_saddle = False
        if self.safeguard and len(history):
            self._judge_last_step()
        self._remember()
        if self.best and space.decide(self._has_run_away(*self.best[:2])):
            self._go_back(*self.best[1:])
            self.event = 'found no stable state: went back to seek any fixed point'
            return self.propose(precondition)

        noises = NOISE * self.weigh * np.append(self.errors[:-1], 0.0)
        curvatures = self._curvatures()
        c, creep = self._coefficients(noises + curvatures)
        c, (beta, creep, overshot, on_saddle) = np.split(space.agree(np.append(
            c, [self._plain_step(), creep, self.overshot, self.on_saddle])), [len(c)])
        self.creeping = bool(creep > 1 / modes.SOFT)
        self.overshot, self.on_saddle = bool(overshot), bool(on_saddle)
        self.weights = weights = np.diff([0.0, *c, 1.0])
        self.predicted = history.f2 - 2 * c @ history.f_f + c @ history.ff @ c
        self.noise, self.curvature = weights**2 @ noises, weights**2 @ curvatures

        proposal, residual = history.input_at(c), history.residual_at(c)
        residual *= beta
        if self.recycling is not None:
            self.recycling.learn(history.f, NOISE * sum(self.errors[-2:]))
            if space.decide(beta == 1 and not creep and self.hints.residual < LINEAR):
                residual = self.recycling.request(residual)
        proposal += precondition(residual)
        return proposal

    def _plain_step(self) -> float:
        """The factor on the part of the residual that the history leaves."""
        beta = self.trust * self.hints.damping
        for limit, residual in ((LONGEST_STEP, self.hints.residual),
                                (LONGEST_MAGNETIC_STEP, self.hints.magnetic_residual)):
            if self.safeguard and beta * residual > limit:
                beta = limit / residual
        return beta

    def _remember(self) -> None:
        history = self.history
        self.errors.append(self.hints.eigensolver_error)
        self.squares.append(history.f2)
        if self.hints.order is not None:
            self.moments.append(self.hints.order.current)
        self.largest = max(self.largest, history.f2)
        if self.safeguard and not self.hints.from_calculator and not (
                self.best and self.best[0] < history.f2):
            self.best = history.f2, history.x, history.f
        count = len(history)
        # In solve, old points stay exact as far as the map is linear.
        while (count and self.hints.from_calculator
               and self.squares[-count - 1] > OUTDATED**2 * history.f2):
            count -= 1
        history.keep(count)
        del self.errors[:-count - 1], self.squares[:-count - 1]
        del self.moments[:-count - 1]

    def _has_run_away(self, least: float, x: Array) -> bool:
        f2 = self.history.f2
        lost = self.trust < LOST_TRUST and f2 == self.largest
        return bool(f2 > max((LOST_RUNAWAY if lost else RUNAWAY)**2 * least,
                             LOST_RUNAWAY**2 * (x @ x)))

    def _go_back(self, x: Array, f: Array) -> None:
        """Start afresh from an earlier point, without the safeguard."""
        self.history.keep(0)
        self.history.push(x, f, link=False)
        self.errors, self.squares, self.trust = [], [], 1.0
        self.safeguard, self.best = False, None

    def _judge_last_step(self) -> None:
        """Blame a miss on the plain step if it overshot, or else on the history."""
        history = self.history
        # The plain step p is dX e. Its residual turned from <p, f - dF e> to <p, f>.
        e = np.cumsum(self.weights)[-len(history):]
        after = e @ history.x_f
        before = after - e @ history.xf @ e
        self.overshot = bool(
            after < -SURPRISE * abs(before)
            and after**2 > modes.ALIGNED**2 * (e @ history.xx @ e) * history.f2
            and history.f2 > SURPRISE**2 * NOISE * self.hints.eigensolver_error)
        # An unknown map has no linear range to narrow, so the trust takes each miss.
        missed = not self.hints.from_calculator and (
            history.f2 > SURPRISE**2 * self.predicted
            and SURPRISE**2 * history.f2 > min(self.squares))
        if self.overshot or missed and history.f2 > self.squares[-1]:
            self.trust = max(DISTRUST * self.trust, LEAST_TRUST)
            self.event = 'shortened the step'
            return
        if not missed:
            self.trust = min(RECOVERY * self.trust, 1.0)
        if self.curvature > 0 and self.hints.from_calculator:
            miss = history.f2 - SURPRISE**2 * self.predicted - self.noise
            self.linear_range = float(np.clip(
                self.linear_range / np.clip(miss / self.curvature, 0.5, NARROWING),
                NARROWEST_RANGE, WIDEST_RANGE))

    def _curvatures(self) -> Array:
        """Each point's squared error of second order."""
        history = self.history
        if not (self.safeguard and len(history) and self.largest):
            return np.zeros(len(history) + 1)
        to_newest = np.triu(np.ones((len(history) + 1, len(history))))
        squares = ((to_newest @ history.xx) * to_newest).sum(axis=1)
        if not self.hints.from_calculator:  # it counts as linear until a step fails
            return np.asarray(squares * (squares * (self.trust**-2 - 1) / self.largest))
        fourth = squares**2 / self.hints.electrons
        # The last step's error cannot be more than its residuals.
        if fourth[-2] > self.linear_range * (most := max(self.squares[-2:])) > 0:
            self.linear_range = min(fourth[-2] / most, WIDEST_RANGE)
        return np.asarray(fourth / self.linear_range)

    def _coefficients(self, variances: Array) -> tuple[Array, float]:
        """The c of the point x - dX c, and its way along soft modes over |f|."""
        history, k, residual = self.history, len(self.history), self.hints.residual
        # a = to_weights @ c + (0, ..., 0, 1)
        to_weights = np.eye(k + 1, k) - np.eye(k + 1, k, -1)
        gram = history.ff + to_weights.T @ (variances[:, None] * to_weights)
        if not (self.safeguard and k and history.f2):
            return least_squares(gram, history.f_f), 0.0
        if not self.hints.from_calculator and self.trust < 1:
            # After a miss, what seems a soft mode is the map's curvature. So the
            # least residual stands, unless the way to it leads uphill.
            c = least_squares(gram, history.f_f)
            if c @ history.xf @ c <= 0 or c @ history.x_f <= 0:
                return c, 0.0
        descent = modes.descend(history, gram,
                                LONGEST_SOFT_STEP / residual if residual else math.inf,
                                self._holds)
        self.on_saddle = descent.held
        if descent.unstable:
            self.event = 'left a saddle point'
        c = descent.coefficients
        # Far from the answer a shell is full or empty, and the secant does not see
        # its edge coming. It may reach as far as the last step did.
        reach, last = c @ history.xx @ c, history.xx[-1, -1]
        if residual > LONGEST_STEP and reach > last:
            c = c * math.sqrt(last / reach)
        return c, descent.soft_length / math.sqrt(history.f2)

    def _holds(self, e: Array) -> bool:
        """Whether the downhill step dX e would leave the state that was asked for."""
        order, history = self.hints.order, self.history
        if self.hints.settled and e @ history.xf @ e > 0:  # it is unstable
            return True
        return order is not None and order.is_left_by(
            np.tensordot(e, np.diff(self.moments, axis=0), 1),
            math.sqrt(max(e @ history.xx @ e, 0.0)))
