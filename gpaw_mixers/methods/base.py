"""The interface between an update and whatever drives it."""

from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.methods.order import Order


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What a calculator knows of a residual. ``solve`` knows nothing."""

    electrons: float = 0.0
    eigensolver_error: float = 0.0  # hartree^2, over all electrons
    residual: float = 0.0           # per electron, as in GPAW's log
    magnetic_residual: float = 0.0
    damping: float = 1.0  # of the plain step, after a rescue
    order: Order | None = None  # the magnetic order to keep, if there is one
    settled: bool = False  # the run has nearly converged, and must finish where it is
    prescribed: bool = False  # the occupations are, so no level can cross
    lagging: bool = False  # the output also depends on the last iteration's orbitals


class Method:
    """The state of one update during one run. A subclass writes ``propose``.

    Args:
        history: The inputs and residuals, from ``Mixer.method``.

    Examples:
        >>> class HalfStep(Method):
        ...     def propose(self, precondition):
        ...         return self.history.x + precondition(self.history.f) / 2
    """

    # If true, the method gets P f as its residual, and never applies P itself.
    left_preconditioned = False
    # If false, the method must read none of the history's xx, xf and x_f.
    needs_input_products = True

    def __init__(self, history: History) -> None:
        self.history = history
        self.spectral_history = history  # where the trace finds the spectrum
        self.steps = 0
        self.hints = Hints()
        self.weights = np.ones(1)  # of the points in the last step, oldest first
        # What a safeguard did and saw in the last step
        self.event = ''
        self.overshot = False  # the step before that one went too far
        self.creeping = False  # the step was mostly along soft modes
        self.on_saddle = False  # the step held an unstable mode in place

    def step(self, x: Array, f: Array, precondition: Operator) -> Array:
        """Return the next input.

        Args:
            x: The last input.
            f: Its residual.
            precondition: The function P.
        """
        self.event = ''
        self.observe(x, precondition(f) if self.left_preconditioned else f)
        proposal = self.propose(precondition)
        self.steps += 1
        return proposal

    def observe(self, x: Array, f: Array) -> None:
        self.history.push(x, f)

    def propose(self, precondition: Operator) -> Array:
        """Return the next input as a new array.

        Args:
            precondition: The function P.
        """
        raise NotImplementedError

    def secant_step(self, c: Array, step: float, precondition: Operator,
                    damping: float = 1.0) -> Array:
        """Return x + damping (step P (f - F c) - X c).

        Args:
            c: A coefficient for each stored step.
            step: The linear mixing step.
            precondition: The function P.
            damping: It scales the whole change.
        """
        history = self.history
        c = history.space.agree(c)
        change = history.residual_at(c)
        if not self.left_preconditioned:
            change = precondition(change)
        return history.add_input(damping * c, change, damping * step)
