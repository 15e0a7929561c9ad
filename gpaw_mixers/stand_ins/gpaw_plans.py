"""Spend less on FFTW's plans. Any plan gives the same transform, to rounding.

GPAW's patient search takes as long as some thousand transforms, and saves a fifth of
each. That pays with its own eigensolver, while ours does most transforms itself. The
fine grid is transformed only a few times in an iteration.
"""

from typing import Any

from gpaw_mixers.seam.extending import Extension, extend
from gpaw_mixers.seam.types import PWDesc, UGDesc, override


class QuickPlans(Extension, UGDesc):
    """A grid for whose transforms FFTW searches only so hard."""

    effort: int

    @override
    def fft_plans(self, *arguments: Any, **keywords: Any) -> Any:
        return super().fft_plans(
            *arguments, **keywords if arguments else keywords | {'flags': self.effort})


class QuickCopies(Extension, UGDesc):
    """The grid from which the Hamiltonian makes its own."""

    @override
    def new(self, **keywords: Any) -> Any:
        from gpaw.fftw import MEASURE

        return extend(super().new(**keywords), QuickPlans, effort=MEASURE)


class QuickVacuumLevel(Extension, PWDesc):
    """The potential's waves. GPAW reads that level off one transform of them."""

    @override
    def minimal_uniform_grid(self, *arguments: Any, **keywords: Any) -> Any:
        from gpaw.fftw import ESTIMATE

        return extend(super().minimal_uniform_grid(*arguments, **keywords), QuickPlans,
                      effort=ESTIMATE)
