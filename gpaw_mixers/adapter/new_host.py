"""A call from GPAW's new calculator."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpaw_mixers.adapter.arrays import on_cpu, read_field, write_field
from gpaw_mixers.adapter.callers import relative_levels, unrecognised
from gpaw_mixers.adapter.poisson import dipole_axis, tighten_next_solve
from gpaw_mixers.adapter.potential import NewPotentials
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.host import Field, Observation

# The variables of GPAW's SCF loop that we read, and what goes without each
LOOP_VARIABLES = {
    'ibzwfs': 'the bands and the symmetry are unknown',
    'pot_calc': 'a dipole layer and a background charge go unseen',
    'wfs_error': "the history is not weighed by the eigensolver's error",
    'ctx': 'the energy is unknown'}


class NewHost:
    """``variables`` are those of GPAW's SCF loop, or of the ``DFT`` that moves."""

    def __init__(self, density: Any, variables: dict[str, Any]) -> None:
        for name in ('nt_sR', 'D_asii', 'nvalence', 'charge', 'ndensities'):
            if not hasattr(density, name):
                raise unrecognised(f'its density has no {name}')
        self.density, self.variables = density, variables
        self.ibzwfs: Any = variables.get('ibzwfs')
        pot_calc: Any = variables.get('pot_calc')
        self.poisson_solver = getattr(pot_calc, 'poisson_solver', None)
        ctx = variables.get('ctx')
        nominal = density.nvalence + getattr(pot_calc, 'charge', 0.0)
        self.observation = Observation(
            nominal - density.charge, nominal,
            iteration=getattr(variables.get('self'), 'niter', None),
            eigensolver_error=variables.get('wfs_error'),
            energy=ctx and ctx.ham.e_total_extrapolated,
            k_points=None if self.ibzwfs is None else len(self.ibzwfs.ibz.bz),
            dipole_axis=dipole_axis(self.poisson_solver),
            local_functional=pot_calc is not None and pot_calc.xc.type == 'LDA',
            has_projections=True,
            lost=tuple(f"GPAW's SCF loop has no {name}, so {consequence}"
                       for name, consequence in LOOP_VARIABLES.items()
                       if name not in variables))

    def read(self) -> Field:
        return read_field(self.density.nt_sR, self.density.D_asii)

    def write(self, density: Field) -> None:
        write_field(self.density.nt_sR, self.density.D_asii, density)
        if self.ibzwfs is not None:
            self._symmetrise(self.density)

    def _symmetrise(self, density: Any) -> None:
        if len(symmetries := self.ibzwfs.ibz.symmetries) > 1:
            unmixed, density.taut_sR = density.taut_sR, None
            try:
                density.symmetrize(symmetries)
            finally:
                density.taut_sR = unmixed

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
            [wfs.spin for wfs in ibzwfs], ibzwfs.kpt_comm, len(levels) > 1)

    def density_of(self, occupations: list[Array]) -> Field:
        ibzwfs = self.ibzwfs
        scratch = copy.copy(self.density)
        scratch.nt_sR, scratch.D_asii = scratch.nt_sR.new(), scratch.D_asii.new()
        scratch.nt_sR.data[:] = scratch.D_asii.data[:] = 0.0
        fill = getattr(ibzwfs, 'calculate_density', None) or ibzwfs.add_to_density
        actual = [wfs._occ_n for wfs in ibzwfs]
        try:
            for wfs, occ_n in zip(ibzwfs, occupations, strict=True):
                wfs._occ_n = occ_n
            fill(scratch.nt_sR, scratch.D_asii)
        finally:
            for wfs, occ_n in zip(ibzwfs, actual, strict=True):
                wfs._occ_n = occ_n
        self._symmetrise(scratch)
        return read_field(scratch.nt_sR, scratch.D_asii)

    def amplitudes(self, projectors: Mapping[int, Array]) -> Array:
        ibzwfs, spinors = self.ibzwfs, 1 + (self.density.ncomponents == 4)
        index = {a: i for i, a in enumerate(projectors)}
        size = max(map(len, projectors.values()))
        amplitudes = np.zeros((len(list(ibzwfs)), ibzwfs.nbands, len(index), spinors,
                               size), ibzwfs.dtype)
        for block, wfs in zip(amplitudes, ibzwfs, strict=True):
            for a, P_ni in wfs.P_ani.items():
                if a in index:
                    block[wfs.n1:wfs.n2, index[a]] = (
                        on_cpu(P_ni) @ projectors[a].T).reshape(-1, spinors, size)
        ibzwfs.domain_comm.sum(amplitudes)
        ibzwfs.band_comm.sum(amplitudes)
        return amplitudes

    def symmetries(self, momentum: int) -> tuple[Array, Array]:
        from gpaw.new.symmetry import SymmetrizationPlan

        symmetries = self.ibzwfs.ibz.symmetries
        plan = SymmetrizationPlan(symmetries, [[momentum]])
        return symmetries.atommap_sa, plan.rotation_lsmm[momentum]

    def potentials(self) -> NewPotentials:
        return NewPotentials(self.variables)

    def limit_noise(self, electrons: float) -> None:
        tighten_next_solve(self.poisson_solver, electrons)

    def log(self, text: str) -> None:
        if log := self.variables.get('log'):
            log(text)
