"""The sums of GPAW's atomic basis over its grid."""

from collections import defaultdict
from typing import Any
from weakref import proxy

import numpy as np

from gpaw_mixers.adapter.stand_ins.splines import function_of
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.blocks import BlockBasis, Images

# The blocks may keep this many bytes of values, or this many times GPAW's own table of
# them if that is more. Others are evaluated in each pass, which doubles its time.
KEPT_BYTES, KEPT_SHARE = 2e7, 3.0


class BasisSums:
    """Stand-ins for the methods of one ``BasisFunctions``, which refers to them."""

    def __init__(self, basis: Any) -> None:
        self.basis, self.placed = proxy(basis), None

    @property
    def _blocks(self) -> BlockBasis:
        basis = self.basis
        if self.placed is not basis.pos_Wv:  # GPAW makes new ones when atoms move
            grid, table = basis.gd, sum(values.nbytes for values in basis.A_Wgm)
            self.placed, self._last_blocks = basis.pos_Wv, BlockBasis(
                self._images(), basis.Mmax, grid.h_cv, grid.beg_c, grid.n_c,
                self._is_real, max(KEPT_BYTES, KEPT_SHARE * table))
        return self._last_blocks

    @property
    def _is_real(self) -> bool:
        return bool(self.basis.gamma and np.dtype(self.basis.dtype).kind == 'f')

    def _images(self) -> list[Images]:
        basis, volumes = self.basis, defaultdict(list)
        shifts: list[Array] = []
        for sphere in (basis.sphere_a[a] for a in basis.atom_indices):
            splines = [spline for spline in sphere.spline_j
                       for _ in range(2 * spline.l + 1)]
            for first, shift in zip(sphere.M_w, sphere.sdisp_wc, strict=True):
                volumes[splines[first]].append(len(shifts))
                shifts.append(shift)
        all_shifts = np.array(shifts, int)
        cells = 0 * basis.M_W if self._is_real else basis.x_W
        return [Images(function_of(spline), basis.pos_Wv[own], basis.M_W[own],
                       cells[own], all_shifts[own]) for spline, own in volumes.items()]

    @property
    def _own(self) -> slice:
        return slice(self.basis.Mstart, self.basis.Mstop)

    def _kpt(self, q: int) -> Array:
        return np.zeros(3) if self.basis.gamma else self.basis.ibzk_qc[q]

    def calculate_potential_matrices(self, vt_G: Array) -> Array:
        return self._blocks.potential_matrices(
            vt_G, self._own, 1 if self._is_real else len(self.basis.sdisp_xc))

    def construct_density(self, rho_MM: Array, nt_G: Array, q: int) -> None:
        self._blocks.add_density(nt_G, rho_MM, self._own, self._kpt(q))

    def calculate_force_contribution(self, vt_G: Array, rhoT_MM: Array,
                                     q: int) -> Array:
        gradients = self._blocks.gradients(vt_G, rhoT_MM.conj(), self._own,
                                           self._kpt(q))
        return np.array([2 * own.sum(axis=0)
                         for own in np.split(gradients, self.basis.M_a[1:])])

    def lcao_to_grid(self, C_xM: Array, psit_xG: Array, q: int,
                     block_size: int = 0) -> None:
        if C_xM.size:
            self._blocks.add_states(psit_xG.reshape(-1, *psit_xG.shape[-3:]),
                                    C_xM.reshape(-1, C_xM.shape[-1]), self._kpt(q))
