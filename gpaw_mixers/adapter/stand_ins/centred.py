"""The compensation charges, zero potential and core densities of pw mode."""

from functools import cached_property
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks.stand_ins import distribution_of
from gpaw_mixers.adapter.stand_ins.splines import shells_of
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.structure_factors import CentredSums, WavePlanes


class SummedFunctions:
    """A wrapper of GPAW's atom-centred functions, which takes over their sums.

    It serves one real function at a time. GPAW's object keeps the cell and the atoms.
    """

    def __init__(self, gpaws: Any) -> None:
        self.gpaws, self.waves = gpaws, None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.gpaws, name)

    @cached_property
    def sizes(self) -> list[int]:
        return [sum(2 * spline.l + 1 for spline in atom)
                for atom in self.gpaws.functions]

    @property
    def _sums(self) -> CentredSums:
        if (waves := self.gpaws.pw) is not self.waves:
            planes = WavePlanes(waves.indices_cG[:, waves.ng1:waves.ng2], waves.cell_cv)
            self.waves, self._last_sums = waves, CentredSums(planes,
                                                             shells_of(self.gpaws))
        return self._last_sums

    def _own(self) -> Array:
        """Which of all coefficients are of this rank's atoms."""
        ranks = distribution_of(self.gpaws)
        return np.repeat(ranks.rank_a == ranks.comm.rank, self.sizes)

    def _everywhere(self, coefficients: Any) -> Array:
        if isinstance(coefficients, float):
            return np.full(sum(self.sizes), coefficients)
        result = np.zeros(sum(self.sizes))
        result[self._own()] = coefficients.data
        return self._total(result)

    def _total(self, parts: Array) -> Array:
        if parts.size:
            self.gpaws.pw.comm.sum(parts)
        return parts

    def _integrals(self, function: Any, order: int) -> Any:
        from gpaw.core.atom_arrays import AtomArraysLayout

        values = self._total(self._sums.integrals(self.gpaws.relpos_ac, function.data,
                                                  order))
        result = AtomArraysLayout(self.sizes, distribution_of(self.gpaws)).empty(
            (3,) * order)
        result.data[:] = values[self._own()].T.reshape(result.data.shape)
        return result

    def add_to(self, function: Any, coefficients: Any = 1.0) -> None:
        function.data += self._sums.expand(self.gpaws.relpos_ac,
                                           self._everywhere(coefficients))

    def to_uniform_grid(self, out: Any, scale: float = 1.0) -> Any:
        waves = self.gpaws.pw.zeros()
        self.add_to(waves, scale)
        return waves.ifft(out=out)

    def integrate(self, function: Any) -> Any:
        return self._integrals(function, 0)

    def derivative(self, function: Any) -> Any:
        return self._integrals(function, 1)

    def stress_contribution(self, function: Any, coefficients: Any = 1.0) -> Array:
        """This rank's share."""
        return self._sums.stress(self.gpaws.relpos_ac, function.data,
                                 self._everywhere(coefficients))
