"""The compensation charges, zero potential and core densities of pw mode."""

from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.types import (AtomArrays, AtomDistribution, MPIComm, PWArray,
                                    PWAtomCenteredFunctions, PWDesc, override)
from gpaw_mixers.stand_ins.gpaw_splines import shells_of
from gpaw_mixers.stand_ins.structure_factors import CentredSums, WavePlanes


class SummedFunctions(StandIn, PWAtomCenteredFunctions):
    """Atom-centred functions that sum over their atoms, for one real function."""

    part, serves = 'atom-centred functions', 'PWAtomCenteredFunctions'
    summed: tuple[PWDesc, CentredSums] | None = None

    def ranks(self) -> MPIComm:
        return self.pw.comm

    @property
    def _sizes(self) -> list[int]:
        return [sum(2 * spline.l + 1 for spline in atom) for atom in self.functions]

    @property
    def _sums(self) -> CentredSums:
        if not self.summed or self.summed[0] is not self.pw:
            waves = self.pw
            planes = WavePlanes(waves.indices_cG[:, waves.ng1:waves.ng2], waves.cell_cv)
            self.summed = waves, CentredSums(planes, shells_of(self))
        return self.summed[1]

    @property
    def _atoms(self) -> AtomDistribution:
        """Their ranks, without expanding the functions."""
        return self._atomdist or self.atomdist

    def _own(self) -> Array:
        """Which of all coefficients are of this rank's atoms."""
        return np.repeat(self._atoms.rank_a == self._atoms.comm.rank, self._sizes)

    def _everywhere(self, coefficients: AtomArrays | float) -> Array:
        own = self._own()
        if isinstance(coefficients, float):
            return np.full(len(own), coefficients)
        result = np.zeros(len(own))
        result[own] = coefficients.data
        return self._total(result)

    def _total(self, parts: Array) -> Array:
        if parts.size:
            self.pw.comm.sum(parts)
        return parts

    def _integrals(self, function: PWArray, order: int) -> AtomArrays:
        from gpaw.core.atom_arrays import AtomArraysLayout

        values = self._total(self._sums.integrals(self.relpos_ac, function.data, order))
        result = AtomArraysLayout(self._sizes, self._atoms).empty((3,) * order)
        result.data[:] = values[self._own()].T.reshape(result.data.shape)
        return result

    @override
    @checked(lambda self, function, *_: [function.data])
    def add_to(self, function: PWArray, coefficients: Any = 1.0) -> None:
        function.data += self._sums.expand(self.relpos_ac,
                                           self._everywhere(coefficients))

    @override
    @checked()
    def integrate(self, function: PWArray, *rest: Any, **keywords: Any) -> Any:
        return (super().integrate(function, *rest, **keywords) if rest or keywords
                else self._integrals(function, 0))

    @override
    @checked()
    def derivative(self, function: PWArray, out: Any = None) -> Any:
        return (self._integrals(function, 1) if out is None
                else super().derivative(function, out))

    @override
    @checked(work='shares')
    def stress_contribution(self, function: PWArray, coefficients: Any = 1.0) -> Array:
        """This rank's share."""
        return self._sums.stress(self.relpos_ac, function.data,
                                 self._everywhere(coefficients))
