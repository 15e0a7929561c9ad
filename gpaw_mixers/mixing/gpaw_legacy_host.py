"""A call from GPAW's legacy calculator."""

from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from gpaw_mixers.electrodes.gpaw_solvent import ask_next_solve, install_solves
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.gpaw_potential import refusal
from gpaw_mixers.seam import probes, solvers
from gpaw_mixers.seam.bands import legacy_bands_of
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.geometry import GridGeometry
from gpaw_mixers.seam.loop import state_of
from gpaw_mixers.seam.probes import has_legacy_exchange
from gpaw_mixers.seam.symmetry import refuse_unfit_grid
from gpaw_mixers.seam.types import LegacyCalculator
from gpaw_mixers.system.bands import Bands, lacks_fermi_level
from gpaw_mixers.system.host import Field, Observation


def _unpacked(components: int, D_asp: Iterable[Array]) -> Array:
    from gpaw.utilities import unpack_density

    return np.hstack([np.empty((components, 0)), *(
        np.reshape([unpack_density(D_p) for D_p in D_sp], (components, -1))
        for D_sp in D_asp if D_sp.size)])


class LegacyHost:
    """The legacy calculator as a ``Host``."""

    def __init__(self, calc: LegacyCalculator, nt_sG: Array) -> None:
        self.calc, self.nt_sG = calc, nt_sG
        self.wfs, self.density = calc.wfs, calc.density
        self.D_asp = calc.density.D_asp  # a driver may pass on its values alone
        criteria = Criteria(calc.scf.criteria)
        self.observation = Observation(
            self.wfs.nvalence, self.wfs.nvalence, iteration=calc.scf.niter,
            iterations_left=(criteria.last_iteration(calc.scf.maxiter)
                             - (calc.scf.niter or 0)),
            eigensolver_error=probes.legacy_error(self.wfs.eigensolver),
            energy=calc.hamiltonian.e_total_extrapolated,
            tolerance=criteria.tolerance('density'),
            states_tolerance=criteria.tolerance('eigenstates'),
            k_points=int(self.wfs.kd.nbzkpts),
            dipole_axis=solvers.dipole_axis(calc.hamiltonian.poisson),
            meta_gga=calc.hamiltonian.xc.type == 'MGGA',
            prescribed=lacks_fermi_level(self.wfs.fermi_levels),
            lagging_potential=calc.hamiltonian.xc.type == 'GLLB',
            exact_exchange=has_legacy_exchange(calc), counts_smooth=True)

    def geometry(self) -> GridGeometry:
        from gpaw.core import UGDesc
        from gpaw.core.atom_arrays import AtomDistribution

        gd = self.density.gd
        if probes.is_radial(gd):
            raise ValueError('gpaw-mixers needs a three-dimensional grid, so '
                             "AtomPAW must use one of GPAW's own mixers")
        symmetry = self.wfs.kd.symmetry
        refuse_unfit_grid(gd.N_c, symmetry.op_scc, symmetry.ft_sc)
        desc = UGDesc(cell=gd.cell_cv, size=gd.N_c, pbc=gd.pbc_c,
                      zerobc=~gd.pbc_c, comm=gd.comm, decomp=gd.n_cp)
        atomdist = AtomDistribution(self.density.atom_partition.rank_a, gd.comm)
        return GridGeometry(desc, self.wfs.setups, self.calc.spos_ac, atomdist,
                            self.wfs.world, len(self.nt_sG), complex_matrices=False)

    def read(self) -> Field:
        return self.nt_sG, _unpacked(len(self.nt_sG), self.D_asp.values())

    def write(self, density: Field) -> None:
        from gpaw.utilities import pack_density

        self.nt_sG[:], matrices = density
        for a, D_sp in self.D_asp.items():
            ni = self.wfs.setups[a].ni
            own, matrices = np.hsplit(matrices, [ni**2])
            if ni:
                D_sp[:] = [pack_density(D_x.reshape(ni, ni)) for D_x in own]
        symmetry = self.wfs.kd.symmetry
        if len(symmetry.op_scc) > 1:
            # This calculator adds the core afterwards, whose waves may lack a symmetry.
            spins, core = self.density.nspins, self.density.nct_G
            self.nt_sG[:spins] -= core
            for nt_G in self.nt_sG:
                symmetry.symmetrize(nt_G, self.density.gd)
            self.nt_sG[:spins] += core
            self.wfs.symmetrize_atomic_density_matrices(self.D_asp)

    def core(self) -> Array:
        return np.asarray(self.density.nct_G * self.density.nspins)

    def bands(self) -> Bands | None:
        return legacy_bands_of(self.wfs)

    def density_of(self, occupations: list[Array]) -> Field:
        wfs, bands = self.wfs, self.bands()
        assert bands is not None
        nt_sG = np.zeros_like(self.nt_sG)
        D_asp = wfs.setups.empty_atomic_matrix(len(nt_sG),
                                               self.density.atom_partition)
        actual = [kpt.f_n for kpt in wfs.kpt_u]
        try:
            for kpt, occ_n, weight in zip(wfs.kpt_u, occupations, bands.weights,
                                          strict=True):
                kpt.f_n = weight * occ_n
            wfs.calculate_density_contribution(nt_sG)
            wfs.calculate_atomic_density_matrices(D_asp)
        finally:
            for kpt, f_n in zip(wfs.kpt_u, actual, strict=True):
                kpt.f_n = f_n
        return nt_sG, _unpacked(len(nt_sG), D_asp.values())

    def wave_functions(self) -> None:
        """The response needs all eigenvalues on each rank, and here they are split."""

    def orbitals(self) -> None:
        """Exact exchange is not mixed in this calculator."""

    def potentials(self) -> NoReturn:
        raise refusal("GPAW's new calculator, and this run uses the legacy one")

    def electrode(self) -> None:
        """This calculator's ``SJM`` sets its charge between runs."""

    def ask_poisson_solver(self, residual: float, share: float) -> None:
        install_solves(solver := self.calc.hamiltonian.poisson,
                       state_of(self.calc.scf).checks)
        goes_on = Criteria(self.calc.scf.criteria).rule_out(
            residual / (self.observation.nominal_electrons or 1.0))
        ask_next_solve(solver, residual, share, goes_on)

    def double_eigensolver_steps(self) -> bool:
        # Its steps hold exact exchange fixed, and more of them lose the lowest states.
        return not self.observation.exact_exchange and solvers.double_next_solve(
            self.wfs.eigensolver)

    def log(self, text: str) -> None:
        self.calc.log(text)
