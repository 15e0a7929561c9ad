"""The classical schemes of Dederichs and Zeller."""

from dataclasses import KW_ONLY, dataclass

from gpaw_mixers.linalg.history import History
from gpaw_mixers.methods import classical, pulay
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.support.settings import (count, number, one_of, optional, positive,
                                          setting)


@dataclass(frozen=True, repr=False)
class Linear(Mixer):
    """Linear mixing. Its history serves the trace's spectrum only.

    Args:
        beta: The share of the output that is mixed in.

    Examples:
        >>> solve(np.cos, [0.0], Linear(beta=0.5)).converged
        True
    """

    beta: float = setting(0.1, positive)
    _: KW_ONLY
    history: int = setting(4, count)

    def method(self, history: History) -> Method:
        return classical.LinearSteps(history, self.beta)


@dataclass(frozen=True, repr=False)
class Aitken(Linear):
    """Linear mixing, extrapolated as a geometric series.

    Args:
        alignment: The cosine between two residuals from which it extrapolates.

    Examples:
        >>> solve(np.cos, [0.0], Aitken(beta=0.5)).converged
        True
    """

    alignment: float = setting(0.99, number(0.0, 1.0, closed=True))

    def method(self, history: History) -> Method:
        return classical.GeometricSeries(history, self.beta, self.alignment)


@dataclass(frozen=True, repr=False)
class TwoPointAnderson(Mixer):
    """Anderson's step on the last two points, weighted by the metric.

    Args:
        beta: The step along the minimised residual.

    Examples:
        >>> solve(np.cos, [0.0], TwoPointAnderson(beta=0.5)).converged
        True
    """

    beta: float = setting(0.25, positive)
    _: KW_ONLY
    history: int = setting(1, one_of(1))

    def method(self, history: History) -> Method:
        return pulay.ResidualMinimisation(history, self.beta)


@dataclass(frozen=True, repr=False)
class SpectralMixer(Mixer):
    """A mixer that needs the ends of the dielectric operator's spectrum.

    Args:
        mu_min: The least eigenvalue; None estimates it.
        mu_max: The greatest eigenvalue; None estimates it.
        beta: The linear step that is taken until there are estimates.
    """

    mu_min: float | None = setting(None, optional(positive))
    mu_max: float | None = setting(None, optional(positive))
    _: KW_ONLY
    history: int = setting(6, count)
    beta: float = setting(0.1, positive)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu_min and self.mu_max and self.mu_min > self.mu_max:
            raise ValueError(
                f'{type(self).__name__}: mu_min must be <= mu_max, '
                f'not {self.mu_min} > {self.mu_max}')


@dataclass(frozen=True, repr=False)
class Cycles(SpectralMixer):
    """Iteration cycles: steps of 1/mu_max and 1/mu_min in turn.

    Examples:
        >>> solve(np.cos, [0.0], Cycles(mu_min=1.0, mu_max=2.0)).converged
        True
    """

    def method(self, history: History) -> Method:
        return classical.TwoStepCycles(history, self.beta, self.mu_min,
                                       self.mu_max)


@dataclass(frozen=True, repr=False)
class Chebyshev(SpectralMixer):
    """Chebyshev acceleration for a spectrum between mu_min and mu_max.

    Examples:
        >>> solve(np.cos, [0.0], Chebyshev(mu_min=1.0, mu_max=2.0)).converged
        True
    """

    def method(self, history: History) -> Method:
        return classical.ChebyshevRecurrence(history, self.beta, self.mu_min,
                                             self.mu_max)
