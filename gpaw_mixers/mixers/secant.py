"""The secant mixers of Baarman, Bowler and Gillan, and Sawamura."""

from dataclasses import dataclass

from gpaw_mixers.linalg.history import History
from gpaw_mixers.methods import bns, broyden, pulay
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.support.settings import (count, flag, number, one_of, optional,
                                          positive, setting)


@dataclass(frozen=True, repr=False)
class BaarmanMixer(Mixer):
    """What the mixers of Baarman, Eirola and Havu share.

    Args:
        beta: It scales the whole step.
        sigma: It scales the step's part outside the history.
    """

    beta: float = setting(0.8, positive)
    sigma: float = setting(0.25, positive)

    @property
    def _plain_step(self) -> float:
        return self.sigma


@dataclass(frozen=True, repr=False)
class Broyden2(BaarmanMixer):
    """Compact type-2 Broyden (Baarman, Eirola and Havu).

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Broyden2(history=8, sigma=0.5), txt=None)
    """

    def method(self, history: History) -> Method:
        return broyden.Type2(history, self.beta, self.sigma)


@dataclass(frozen=True, repr=False)
class Broyden1(BaarmanMixer):
    """Compact type-1 Broyden.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Broyden1(sigma=0.5), txt=None)
    """

    def method(self, history: History) -> Method:
        return broyden.Type1(history, self.beta, self.sigma)


@dataclass(frozen=True, repr=False)
class LookAheadBroyden(BaarmanMixer):
    """Type-2 Broyden that takes a bad step again.

    Args:
        reduction: The factor on ``beta`` in that step.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=LookAheadBroyden(reduction=0.3), txt=None)
    """

    reduction: float = setting(0.5, number(0.0, 1.0))

    def method(self, history: History) -> Method:
        return broyden.LookAhead(history, self.beta, self.sigma, self.reduction)


@dataclass(frozen=True, repr=False)
class GroupBroyden(BaarmanMixer):
    """Type-2 Broyden that meets several secant conditions at once.

    Args:
        group: How many.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=GroupBroyden(group=2), txt=None)
    """

    group: int = setting(3, count)

    def method(self, history: History) -> Method:
        return broyden.Grouped(history, self.beta, self.sigma, self.group)


@dataclass(frozen=True, repr=False)
class EirolaNevanlinna(BaarmanMixer):
    """Type-2 Eirola-Nevanlinna: two evaluations a step.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=EirolaNevanlinna(sigma=0.5), txt=None)
    """

    beta: float = setting(1.0, positive)

    def method(self, history: History) -> Method:
        return broyden.EirolaNevanlinna(history, self.beta, self.sigma)


@dataclass(frozen=True, repr=False)
class Anderson(BaarmanMixer):
    """Anderson's method: all secant conditions at once.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Anderson(history=5), txt=None)
    """

    beta: float = setting(1.0, positive)

    def method(self, history: History) -> Method:
        return pulay.ResidualMinimisation(history, self.sigma, self.beta)


@dataclass(frozen=True, repr=False)
class Pulay(Mixer):
    """Pulay's residual minimisation, the papers' reference.

    Args:
        beta: The step along the minimised residual.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Pulay(history=4, beta=0.8), txt=None)
    """

    beta: float = setting(0.25, positive)

    def method(self, history: History) -> Method:
        return pulay.ResidualMinimisation(history, self.beta)


@dataclass(frozen=True, repr=False)
class GRPulay(Mixer):
    """Guaranteed-reduction Pulay (Bowler and Gillan).

    Args:
        guard: How many times the true residual may exceed the predicted one. None
            gives the unguarded method of the paper.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=GRPulay(history=4), txt=None)
    """

    history: int = setting(5, count)
    guard: float | None = setting(10.0, optional(number(1.0)))

    @property
    def _plain_step(self) -> float:
        return 1.0

    def method(self, history: History) -> Method:
        return pulay.GuaranteedReduction(history, self.guard)


@dataclass(frozen=True, repr=False)
class SawamuraMixer(Mixer):
    """What the mixers of Sawamura and co-workers share.

    Args:
        beta: The first step.
        rescale: Fit ``beta`` in the second iteration.
    """

    beta: float = setting(0.7, positive)
    rescale: bool = setting(True, flag)


@dataclass(frozen=True, repr=False)
class Srivastava(SawamuraMixer):
    """Srivastava's storage-saving Broyden (Sawamura and co-workers).

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Srivastava(beta=0.5), txt=None)
    """

    _vectors_per_pair = 3

    def method(self, history: History) -> Method:
        return bns.DyadicSum(history, self.beta, self.rescale)


@dataclass(frozen=True, repr=False)
class SSBNS(SawamuraMixer):
    """Storage-saving Byrd-Nocedal-Schnabel (Sawamura and co-workers).

    Examples:
        >>> calc = GPAW(mode='pw', mixer=SSBNS(history=6), txt=None)
    """

    def method(self, history: History) -> Method:
        return bns.StorageSaving(history, self.beta, self.rescale)


@dataclass(frozen=True, repr=False)
class MSBNS(SawamuraMixer):
    """Multisecant Byrd-Nocedal-Schnabel (Sawamura and co-workers).

    Args:
        cure: Past the limit, old steps are overridden one by one (1) or ignored (2).
        condition_limit: Of the matrix of the residuals' products.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=MSBNS(cure=1), txt=None)
    """

    history: int = setting(12, count)
    cure: int = setting(2, one_of(1, 2))
    condition_limit: float = setting(1e5, number(1.0))

    def method(self, history: History) -> Method:
        return bns.Multisecant(history, self.beta, self.rescale, self.cure,
                               self.condition_limit)
