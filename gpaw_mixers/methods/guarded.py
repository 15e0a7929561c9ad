"""Anderson's method, made aware of noise, non-linearity and saddle points.

    minimise |sum_i a_i f_i|^2 + sum_i a_i^2 variance_i,  with sum_i a_i = 1

An old point's variance holds the eigensolver's error there, and the error of
second order in its distance from the newest point.
"""

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import least_squares
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.methods.base import Method

# Noise.
# The squared error of a residual, per hartree^2 of the eigensolver's error.
NOISE = 0.008
# The iterations over which the eigensolver's rate is taken, and a cap on that
# rate: one that has stalled would make every variance infinite.
LAG_WINDOW, LARGEST_LAG = 6, 0.85
# While |f|^2 is below this many times the eigensolver's error, noise may be
# behind any surprise. Below NEAR, in electrons per electron, little else can be.
NOISY_FAR, NOISY_NEAR, NEAR = 0.5, 100.0, 1e-3
# A history that leaves more than this share of |f|^2 is of no help.
UNHELPFUL = 0.5
# Cosines between successive residuals, past which one mode dominates them.
DRIFTING, SWINGING = 0.85, -0.7

# Non-linearity.
# The squared distance, per electron, at which the map is no longer linear.
LINEAR_RANGE = 0.01
# Electrons per electron that a linear mixing step may move, in all and of the
# magnetisation: longer first steps throw levels across the Fermi energy.
LONGEST_STEP, LONGEST_MAGNETIC_STEP = 0.16, 0.05
# A point whose residual is this many times the newest is forgotten: its errors
# are larger than all that is left to correct.
OUTDATED = 1e3
# A ratio of |f|^2 that counts as a surprise, either way: a factor 2 in |f|.
SURPRISE = 4.0
# |f|^2 over its prediction, below which a step has gone as planned.
AS_PLANNED = 1.5
# Factors on the trust. It falls faster than it recovers, so it cannot cycle.
DISTRUST, RECOVERY = 0.5, 1.5
LEAST_TRUST = 0.02  # a step that is stable up to mu = 100

# Saddle points.
# Along a mode with mu = 0, descend with steps of 1/SOFTEST.
SOFTEST = 0.2
SHIFT_DOUBLINGS = 6  # by then the step is one of linear mixing
# An unknown map need have no stable state. Its descent is given up at a mu
# below the first, which no soft mode has, or once |f| has grown by the second.
STEEPEST, RUNAWAY = -10.0, 1e8


class GuardedAnderson(Method):
    def __init__(self, history: History, weigh: bool, safeguard: bool) -> None:
        super().__init__(history)
        self.weigh = weigh
        self.safeguard = safeguard
        self.errors: list[float] = []   # the eigensolver's, at each point
        self.squares: list[float] = []  # |f|^2 at each point
        self.largest = 0.0
        self.predicted = 0.0  # |f|^2 that the last step should have left
        self.trust = 1.0      # scales the plain step and the linear range
        self.best: tuple[float, Array, Array] | None = None  # |f|^2, x and f

    def propose(self, precondition: Operator) -> Array:
        history, space = self.history, self.history.space
        self._remember()
        margin = NOISY_FAR if self.hints.residual > NEAR else NOISY_NEAR
        noisy = history.f2 < margin * self.hints.eigensolver_error
        if len(history):
            self._judge_last_step(noisy)

        variances = self._variances()
        c, shift = self._coefficients(variances, 0.0), 0.0
        if self.safeguard and not noisy:
            c, shift = self._downhill(c, variances)
        if shift and self.best and space.decide(
                shift > SOFTEST - 2 * STEEPEST
                or history.f2 > RUNAWAY**2 * self.best[0]):
            self._go_back(*self.best[1:])
            self.safeguard, self.best = False, None
            self.event = 'found no stable state: went back to seek any fixed point'
            return self.propose(precondition)
        self.predicted = history.f2 - 2 * c @ history.f_f + c @ history.ff @ c

        agreed = space.agree(np.append(c, [shift, self._plain_step(noisy)]))
        c, (shift, beta) = agreed[:-2], agreed[-2:]
        proposal, residual = history.input_at(c), history.residual_at(c)
        if shift:
            self.event = 'left a saddle point'
            residual -= shift * (proposal - history.x)
        residual *= beta
        proposal += precondition(residual)
        return proposal

    def _plain_step(self, noisy: bool) -> float:
        """The factor on the part of the residual that the history leaves."""
        history, beta = self.history, self.trust
        if (self.weigh and noisy and len(history)
                and self.predicted > UNHELPFUL * history.f2):
            # The history is too noisy to help, so follow the last two residuals.
            overlap, previous = history.f2 - history.f_f[-1], self.squares[-2]
            size = (history.f2 * previous)**0.5
            if overlap > DRIFTING * size > 0:
                beta *= 1 + min(overlap / previous, 1.0)
            elif overlap < SWINGING * size < 0:
                beta /= 1 + min(-overlap / previous, 1.0)
        for limit, residual in ((LONGEST_STEP, self.hints.residual),
                                (LONGEST_MAGNETIC_STEP, self.hints.magnetic_residual)):
            if self.safeguard and beta * residual > limit:
                beta = limit / residual
        return beta

    def _remember(self) -> None:
        history = self.history
        self.errors.append(self.hints.eigensolver_error)
        self.squares.append(history.f2)
        self.largest = max(self.largest, history.f2)
        if self.safeguard and not self.hints.from_calculator and not (
                self.best and self.best[0] < history.f2):
            self.best = history.f2, history.x, history.f
        count = len(history)
        # In solve, old points stay exact as far as the map is linear.
        while (count and self.hints.from_calculator
               and self.squares[-count - 1] > OUTDATED**2 * history.f2):
            count -= 1
        self._keep(count)

    def _keep(self, count: int) -> None:
        self.history.keep(count)
        del self.errors[:-count - 1], self.squares[:-count - 1]

    def _go_back(self, x: Array, f: Array) -> None:
        """Start afresh from an earlier point."""
        self.history.keep(0)
        self.history.push(x, f, link=False)
        self.errors, self.squares, self.trust = [], [], 1.0

    def _judge_last_step(self, noisy: bool) -> None:
        """Blame a step that failed on the noise, or else on non-linearity."""
        *earlier, now = self.squares
        if (self.safeguard and not noisy and now > earlier[-1]
                and now > SURPRISE * self.predicted):
            self.trust = max(DISTRUST * self.trust, LEAST_TRUST)
            self.event = 'shortened the step'
            return
        if now < AS_PLANNED * self.predicted or now < min(earlier) / SURPRISE:
            self.trust = min(RECOVERY * self.trust, 1.0)

    def _variances(self) -> Array:
        history = self.history
        variances = np.zeros(len(history) + 1)
        if self.weigh:
            # An eigensolver that gains a factor lag a step is 1/(1 - lag) steps
            # from its goal. The newest point is as good as this step can get.
            recent, lag = self.errors[-LAG_WINDOW:], 0.0
            if len(recent) > 1 and recent[0] > 0:
                lag = min((recent[-1] / recent[0])**(0.5 / (len(recent) - 1)),
                          LARGEST_LAG)
            variances[:-1] = NOISE / (1 - lag)**2 * np.array(self.errors[:-1])
        if self.safeguard and self.largest:
            to_newest = np.triu(np.ones((len(history) + 1, len(history))))
            squares = ((to_newest @ history.xx) * to_newest).sum(axis=1)
            if self.hints.from_calculator:
                curvature = self.trust**-2 / (LINEAR_RANGE * self.hints.electrons)
            else:  # an unknown map counts as linear until a step fails
                curvature = (self.trust**-2 - 1) / self.largest
            variances += squares * (squares * curvature)
        return variances

    def _coefficients(self, variances: Array, shift: float) -> Array:
        """The least-squares c for the dielectric operator plus ``shift``."""
        history, k = self.history, len(self.history)
        # a = weights @ c + (0, ..., 0, 1)
        weights = np.eye(k + 1, k) - np.eye(k + 1, k, -1)
        xf = history.xf
        gram = (history.ff - shift * (xf + xf.T) + shift**2 * history.xx
                + weights.T @ (variances[:, None] * weights))
        return least_squares(gram, history.f_f - shift * history.x_f)

    def _downhill(self, c: Array, variances: Array) -> tuple[Array, float]:
        """Turn round a step that climbs along a mode with mu < 0.

        Such a step leads to a saddle point, or stalls where there almost is
        one. Shifting the spectrum above zero makes it a step of implicit
        linear mixing, which converges to stable states only.
        """
        history = self.history
        length = c @ history.xx @ c
        bend = c @ history.xf @ c  # -mu times the length
        if not (length > 0 and bend > 0 and c @ history.x_f > 0):
            return c, 0.0
        shift = float(2 * bend / length + SOFTEST)
        for _ in range(SHIFT_DOUBLINGS):
            c = self._coefficients(variances, shift)
            if c @ history.x_f < 0:
                return c, shift
            shift *= 2
        return np.zeros_like(c), shift
