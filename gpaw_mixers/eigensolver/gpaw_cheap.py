"""Cheaper forms of GPAW's smooth Hamiltonian and density, in single precision."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.box_transform import BoxTransform
from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.eigensolver.small_box import (BoxHamiltonian, BoxPotential, BoxWaves,
                                               box_shape)
from gpaw_mixers.eigensolver.stencil import StencilHamiltonian
from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Array, Operator, single
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.linalg.whole_bands import WholeBands
from gpaw_mixers.seam.extending import Extension
from gpaw_mixers.seam.geometry import box_of
from gpaw_mixers.seam.types import (Potential, PWArray, PWDesc, PWFDWaveFunctions,
                                    UGArray, UGDesc, override)
from gpaw_mixers.support.scales import NEGLIGIBLE

Transforms = Callable[[tuple[int, ...]], BoxTransform]


def _whole_bands(rows: Rows) -> WholeBands:
    return WholeBands(rows.desc.comm, rows.desc.myshape[0] * (1 + rows.paired))


def _waves(rows: Rows, transform: BoxTransform) -> BoxWaves:
    return BoxWaves(transform, rows.desc.indices_cG, rows.desc.kpt_c, rows.paired)


def on_grid_of(rows: Rows, potential: BoxPotential) -> Operator:
    """In pw mode, the smooth Hamiltonian with this potential."""
    desc = rows.desc
    vectors = (desc.indices_cG.T + desc.kpt_c) @ (2 * np.pi * desc.icell)
    return partial(_whole_bands(rows).apply, BoxHamiltonian(
        potential, _waves(rows, potential.transform), vectors))


class CheapHamiltonians:
    """The cheap forms of one potential's H. Each is None where it does not apply."""

    def __init__(self, hamiltonian: Any, potential: Potential,
                 box_cutoff: float) -> None:
        from gpaw.new.fd.hamiltonian import FDHamiltonian
        from gpaw.new.pw.hamiltonian import PWHamiltonian

        self.hamiltonian, self.potential = hamiltonian, potential
        self.box_cutoff = box_cutoff
        # A subclass may add terms of its own.
        self.on_waves = type(hamiltonian) is PWHamiltonian
        self.on_grid = type(hamiltonian) is FDHamiltonian
        self.transforms: Transforms = cache(BoxTransform)
        self.boxes: dict[tuple[int, bool], BoxPotential] = {}  # by spin, and if small

    def _box(self, rows: Rows, spin: int, is_small: bool) -> BoxPotential:
        if (spin, is_small) in self.boxes:
            return self.boxes[spin, is_small]
        grids = [each[spin]
                 for each in (self.potential.vt_sR, self.potential.dedtaut_sR)
                 if each is not None]
        if is_small:
            fine = box_of(grids[0].desc, rows.space.total)
            size = np.array(box_shape(fine.cell, min(rows.desc.ecut, self.box_cutoff),
                                      fine.size))
            small = Box(fine.cell, size, fine.walls, 0 * size, size, np.asarray)
            whole = list(regridded(np.array([grid.data for grid in grids]), fine, small,
                                   np.zeros(3)))
        else:
            whole = [grid.gather(broadcast=True).data for grid in grids]
        return self.boxes.setdefault(
            (spin, is_small), BoxPotential(self.transforms(whole[0].shape), *whole))

    def model(self, rows: Rows, spin: int) -> Operator | None:
        """In pw mode, the Hamiltonian on the smallest box."""
        return on_grid_of(rows, self._box(rows, spin, True)) if self.on_waves else None

    def rounded(self, rows: Rows, spin: int) -> Operator | None:
        """GPAW's own. In fd mode, domains keep GPAW's exchange of margins."""
        desc = rows.desc
        if self.on_waves and holds_waves(self.potential.vt_sR.desc, desc):
            return on_grid_of(rows, self._box(rows, spin, False))
        is_meta_gga = self.potential.dedtaut_sR is not None
        if not self.on_grid or desc.comm.size > 1 or is_meta_gga:
            return None
        phases = np.exp(2j * np.pi * desc.kpt_c) * ~desc.zerobc_c
        kinetic = self.hamiltonian.kin
        return StencilHamiltonian(
            self.potential.vt_sR.data[spin], np.array(kinetic.offset_pc),
            np.array(kinetic.coef_p), phases if rows.dtype.kind == 'c' else phases.real)


def holds_waves(grid: UGDesc, waves: PWDesc) -> bool:
    """Whether all lie inside its edges, as they do unless the user chose the grid."""
    reach = np.sqrt(2 * waves.ecut) * np.linalg.norm(grid.cell_cv, axis=1) / np.pi
    return bool((reach < grid.size_c - 1e-3).all())


class RoundedSquares(Extension, PWArray):
    """One k-point's states, while they give a density in single precision."""

    add_squares: Callable[[Array, UGArray], None]

    @override
    def abs_square(self, weights: Array, out: UGArray) -> None:
        self.add_squares(weights, out)


def add_rounded_density(transforms: Transforms, wfs: PWFDWaveFunctions, weights: Any,
                        out: Any) -> None:
    """In pw mode, as the states' ``abs_square``."""
    rows, grid = Rows(wfs), out.desc
    waves = _waves(rows, transforms(tuple(grid.size_c.tolist())))
    bands, total = _whole_bands(rows), np.zeros(grid.size_c)
    for sign in (1, -1):  # cold smearing has negative occupations
        own = np.flatnonzero(sign * weights > NEGLIGIBLE * abs(weights).max(initial=0))
        if len(own):
            states = single(rows.of(wfs.psit_nX))[own]
            states *= np.sqrt(sign * weights[own, None]).astype(np.float32)
            for whole in bands.collected(states):
                total += sign * waves.squares(whole)
    out.data += rows.space.total(total)[tuple(map(slice, grid.start_c, grid.end_c))]
