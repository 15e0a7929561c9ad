"""A call from GPAW's new calculator."""

import copy
from typing import Any

import numpy as np

from gpaw_mixers.adapter.arrays import on_cpu, read_field, write_field
from gpaw_mixers.adapter.callers import relative_levels, unrecognised
from gpaw_mixers.adapter.lag import double_next_solve
from gpaw_mixers.adapter.poisson import dipole_axis, tighten_next_solve
from gpaw_mixers.adapter.potential import NewPotentials
from gpaw_mixers.adapter.states import NewStates, projector_rotations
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
    """``variables`` are those of GPAW's SCF loop, or what is known before it."""

    def __init__(self, density: Any, variables: dict[str, Any]) -> None:
        for name in ('nt_sR', 'D_asii', 'nvalence', 'charge', 'ndensities'):
            if not hasattr(density, name):
                raise unrecognised(f'its density has no {name}')
        self.density, self.variables = density, variables
        self.ibzwfs: Any = variables.get('ibzwfs')
        self.ibz: Any = getattr(self.ibzwfs, 'ibz', variables.get('ibz'))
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
            lost=tuple(f"GPAW's SCF loop has no {name}, so {consequence}"
                       for name, consequence in LOOP_VARIABLES.items()
                       if name not in variables))

    def read(self) -> Field:
        return read_field(self.density.nt_sR, self.density.D_asii)

    def write(self, density: Field) -> None:
        write_field(self.density.nt_sR, self.density.D_asii, density)
        if self.ibz is not None:
            self._symmetrise(self.density)

    def _symmetrise(self, density: Any) -> None:
        symmetries = self.ibz.symmetries
        if len(symmetries) == 1:
            return
        density.nt_sR.symmetrize(symmetries.rotation_scc, symmetries.translation_sc)
        # GPAW's own loop over the atoms and the symmetries takes ten times as long.
        whole = density.D_asii.to_cpu().gather(broadcast=True, copy=True)
        rotations = {}
        for a, D_sii in density.D_asii.items():
            # All-electron set-ups list a momentum, but have no projectors.
            momenta = tuple(density.l_aj[a]) if D_sii.size else ()
            if momenta not in rotations:
                rotations[momenta] = projector_rotations(symmetries, momenta)[:, None]
            R = rotations[momenta]
            images = np.array([whole[b] for b in symmetries.atommap_sa[:, a].tolist()])
            D_sii[:] = density.nt_sR.xp.asarray(
                (R @ images @ R.swapaxes(2, 3)).mean(axis=0))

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

    def states(self) -> NewStates | None:
        cell = self.density.nt_sR.desc.cell_cv
        return None if self.ibzwfs is None else NewStates(self.ibzwfs, cell)

    def potentials(self) -> NewPotentials:
        return NewPotentials(self.variables)

    def limit_noise(self, electrons: float) -> None:
        tighten_next_solve(self.poisson_solver, electrons)

    def limit_lag(self) -> bool:
        loop = self.variables.get('self')
        return double_next_solve(getattr(loop, 'eigensolver', None))

    def log(self, text: str) -> None:
        if log := self.variables.get('log'):
            log(text)
