"""A call from GPAW's new calculator."""

import copy
from typing import Any

import numpy as np

from gpaw_mixers.adapter.host import (
    Bands,
    Host,
    gpaw_callers,
    relative_levels,
    unrecognised,
)
from gpaw_mixers.adapter.shells import Shells
from gpaw_mixers.core.space import Array
from gpaw_mixers.physics.shells import PAULI, ProjectedBands


def on_cpu(array: Any) -> Array:
    return array if isinstance(array, np.ndarray) else array.get()


def read_arrays(grids: Any, matrices: Any) -> tuple[Array, Array]:
    return on_cpu(grids.data), on_cpu(matrices.data).view(float)


def write_arrays(grids: Any, matrices: Any, a_sR: Array, b_sx: Array) -> None:
    b_sx = np.ascontiguousarray(b_sx).view(matrices.data.dtype)
    grids.data[:] = grids.xp.asarray(a_sR)
    matrices.data[:] = matrices.layout.xp.asarray(b_sx)


class NewHost(Host):
    offers_projections = True

    def __init__(self, density: Any) -> None:
        for name in ('nt_sR', 'D_asii', 'nvalence', 'charge', 'ndensities'):
            if not hasattr(density, name):
                raise unrecognised(f'its density has no {name}')
        self.density = density
        self.electrons = density.nvalence - density.charge
        self.loop: dict[str, Any] = next(
            (variables for variables in gpaw_callers()
             if variables.get('density') is density
             and 'ibzwfs' in variables and 'pot_calc' in variables), {})
        self.ibzwfs: Any = self.loop.get('ibzwfs')
        self.pot_calc: Any = self.loop.get('pot_calc')
        self.poisson_solver = getattr(self.pot_calc, 'poisson_solver', None)
        self.eigensolver_error = self.loop.get('wfs_error')
        if self.pot_calc is not None:
            self.k_points = len(self.loop['ibzwfs'].ibz.bz)
            self.local_functional = self.pot_calc.xc.type == 'LDA'
        if 'ctx' in self.loop:
            self.energy = self.loop['ctx'].ham.e_total_extrapolated

    def read(self) -> tuple[Array, Array]:
        return read_arrays(self.density.nt_sR, self.density.D_asii)

    def write(self, nt_sR: Array, D_sx: Array) -> None:
        write_arrays(self.density.nt_sR, self.density.D_asii, nt_sR, D_sx)

    def core(self) -> Array:
        return on_cpu(self.density.nct_R.data) * self.density.ndensities

    def bands(self) -> Bands | None:
        ibzwfs = self.ibzwfs
        if ibzwfs is None or ibzwfs.fermi_levels is None:
            return None
        levels = ibzwfs.fermi_levels
        return Bands(
            [relative_levels(wfs.eig_n, levels, wfs.spin) for wfs in ibzwfs],
            [wfs.occ_n for wfs in ibzwfs],
            [wfs.weight * ibzwfs.spin_degeneracy for wfs in ibzwfs],
            ibzwfs.kpt_comm, len(levels) > 1)

    def density_of(self, occupations: list[Array]) -> tuple[Array, Array]:
        ibzwfs = self.ibzwfs
        scratch = copy.copy(self.density)
        scratch.nt_sR, scratch.D_asii = scratch.nt_sR.new(), scratch.D_asii.new()
        scratch.nt_sR.data[:] = scratch.D_asii.data[:] = 0.0
        scratch.taut_sR = None
        fill = getattr(ibzwfs, 'calculate_density', None) or ibzwfs.add_to_density
        actual = [wfs._occ_n for wfs in ibzwfs]
        try:
            for wfs, occ_n in zip(ibzwfs, occupations, strict=True):
                wfs._occ_n = occ_n
            fill(scratch.nt_sR, scratch.D_asii)
        finally:
            for wfs, occ_n in zip(ibzwfs, actual, strict=True):
                wfs._occ_n = occ_n
        scratch.symmetrize(ibzwfs.ibz.symmetries)
        return read_arrays(scratch.nt_sR, scratch.D_asii)

    def projected_bands(self, shells: Shells) -> ProjectedBands:
        ibzwfs, bands = self.ibzwfs, self.bands()
        assert bands is not None
        n = self.density.ncomponents
        amplitudes = np.zeros((len(bands.weights), ibzwfs.nbands, len(shells),
                               1 + (n == 4), shells.size), ibzwfs.dtype)
        for block, wfs in zip(amplitudes, ibzwfs, strict=True):
            for a, P_ni in wfs.P_ani.items():
                if a in shells.of_atom:
                    own = on_cpu(P_ni) @ shells.of_atom[a].projector.T
                    block[wfs.n1:wfs.n2, shells.index[a], :, :own.shape[-1]] = (
                        own if n == 4 else own[:, None])
        ibzwfs.domain_comm.sum(amplitudes)
        ibzwfs.band_comm.sum(amplitudes)
        spins = np.array([wfs.spin for wfs in ibzwfs])
        signs = np.array([spins * 0.0 + 1, 1 - 2 * spins]).T[:, :n, None, None]
        return ProjectedBands(
            amplitudes, np.array(bands.energies), np.array(bands.weights),
            np.array([PAULI] * len(spins)) if n == 4 else signs,
            np.array([spins == 0, spins == 1] if bands.fixed_moment
                     else [spins >= 0]))

    def symmetries(self, momentum: int) -> tuple[Array, Array]:
        from gpaw.new.symmetry import SymmetrizationPlan

        symmetries = self.ibzwfs.ibz.symmetries
        plan = SymmetrizationPlan(symmetries, [[momentum]])
        return symmetries.atommap_sa, plan.rotation_lsmm[momentum]
