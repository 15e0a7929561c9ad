"""The sums of GPAW's atomic basis over its grid."""

from collections import defaultdict
from typing import Any

import numpy as np

from gpaw_mixers.linalg.memory import KEPT_BYTES, KEPT_SHARE
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.types import BasisFunctions, MPIComm, override
from gpaw_mixers.stand_ins.blocks import BlockBasis, Images
from gpaw_mixers.stand_ins.gpaw_splines import function_of


def _lower(basis: 'BasisSums', matrices: Array, *_: Any) -> Array:
    return np.tril(matrices, basis.Mstart or 0)


class BasisSums(StandIn, BasisFunctions):
    """An atomic basis that sums by dense products on blocks of points."""

    part, serves = 'sums over the atomic basis', 'BasisFunctions'
    placed: tuple[Array, BlockBasis] | None = None
    bands: MPIComm  # the ranks that share a matrix's rows

    def ranks(self) -> MPIComm:
        return self.bands

    @property
    def _blocks(self) -> BlockBasis:
        # GPAW makes new positions when atoms move.
        if not self.placed or self.placed[0] is not self.pos_Wv:
            grid, table = self.gd, sum(values.nbytes for values in self.A_Wgm)
            self.placed = self.pos_Wv, BlockBasis(
                self._images(), self.Mmax, grid.h_cv, grid.beg_c, grid.n_c,
                self._is_real, max(KEPT_BYTES, KEPT_SHARE * table))
        return self.placed[1]

    @property
    def _is_real(self) -> bool:
        return bool(self.gamma and np.dtype(self.dtype).kind == 'f')

    def _images(self) -> list[Images]:
        volumes = defaultdict(list)
        shifts: list[Array] = []
        for sphere in (self.sphere_a[a] for a in self.atom_indices):
            splines = [spline for spline in sphere.spline_j
                       for _ in range(2 * spline.l + 1)]
            for first, shift in zip(sphere.M_w, sphere.sdisp_wc, strict=True):
                volumes[splines[first]].append(len(shifts))
                shifts.append(shift)
        all_shifts = np.array(shifts, int)
        cells = 0 * self.M_W if self._is_real else self.x_W
        return [Images(function_of(spline), self.pos_Wv[own], self.M_W[own],
                       cells[own], all_shifts[own]) for spline, own in volumes.items()]

    def _rows_at(self, q: int) -> tuple[slice, Array]:
        """This rank's rows of a matrix, and its k-point."""
        return (slice(self.Mstart, self.Mstop),
                np.zeros(3) if self.gamma else self.ibzk_qc[q])

    @override
    @checked(view=_lower, work='alone')
    def calculate_potential_matrices(self, vt_G: Array) -> Array:
        return self._blocks.potential_matrices(
            vt_G, slice(self.Mstart, self.Mstop),
            1 if self._is_real else len(self.sdisp_xc))

    @override
    @checked(lambda self, rho_MM, nt_G, q: [nt_G], work='shares')
    def construct_density(self, rho_MM: Array, nt_G: Array, q: int) -> None:
        self._blocks.add_density(nt_G, rho_MM, *self._rows_at(q))

    @override
    @checked(work='shares')
    def calculate_force_contribution(self, vt_G: Array, rhoT_MM: Array,
                                     q: int) -> Array:
        gradients = self._blocks.gradients(vt_G, rhoT_MM.conj(), *self._rows_at(q))
        return np.array([2 * own.sum(axis=0)
                         for own in np.split(gradients, self.M_a[1:])])

    @override
    @checked(lambda self, C_xM, psit_xG, *_, **__: [psit_xG], work='alone')
    def lcao_to_grid(self, C_xM: Array, psit_xG: Array, q: int,
                     block_size: int = 0) -> None:
        if C_xM.size:
            self._blocks.add_states(psit_xG.reshape(-1, *psit_xG.shape[-3:]),
                                    C_xM.reshape(-1, C_xM.shape[-1]),
                                    self._rows_at(q)[1])
