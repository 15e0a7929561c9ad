"""The mixer that GPAW's legacy calculator drives."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpaw_mixers.adapter.host import (
    Bands,
    Host,
    gpaw_callers,
    relative_levels,
    unrecognised,
)
from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.adapter.runtime import Runtime
from gpaw_mixers.core.space import Array


def _joined(components: int, D_asp: Iterable[Array]) -> Array:
    return np.concatenate([np.empty((components, 0)), *D_asp], axis=1)


class LegacyHost(Host):
    counts_smooth = normalises_after_move = True

    def __init__(self, nt_sG: Array, D_asp: list[Array]) -> None:
        self.nt_sG, self.D_asp = nt_sG, D_asp
        owners = (variables.get('self') for variables in gpaw_callers())
        self.calc: Any = next((owner for owner in owners if all(
            name in getattr(owner, '__dict__', ())
            for name in ('density', 'wfs', 'hamiltonian', 'scf'))), None)
        if self.calc is None:
            raise unrecognised(
                'neither its legacy calculator nor that of 26.7 calls the mixer '
                '(in 25.7, leave GPAW_NEW unset)')
        self.wfs, self.density = self.calc.wfs, self.calc.density
        self.electrons = self.wfs.nvalence
        error = getattr(self.wfs.eigensolver, 'error', None)
        self.eigensolver_error = error if error is None else float(error)
        self.energy = self.calc.hamiltonian.e_total_extrapolated
        self.k_points = int(self.wfs.kd.nbzkpts)
        self.poisson_solver = self.calc.hamiltonian.poisson

    def layout(self) -> Layout:
        from gpaw.core import UGDesc
        from gpaw.core.atom_arrays import AtomDistribution

        gd = self.density.gd
        if not hasattr(gd, 'n_cp'):
            raise ValueError('gpaw-mixers needs a three-dimensional grid, so '
                             "AtomPAW must use one of GPAW's own mixers")
        desc = UGDesc(cell=gd.cell_cv, size=gd.N_c, pbc=gd.pbc_c,
                      zerobc=~gd.pbc_c, comm=gd.comm, decomp=gd.n_cp)
        atomdist = AtomDistribution(self.density.atom_partition.rank_a, gd.comm)
        return Layout(desc, self.wfs.setups, self.calc.spos_ac, atomdist,
                      self.wfs.world, len(self.nt_sG), packed=True)

    def read(self) -> tuple[Array, Array]:
        return self.nt_sG, _joined(len(self.nt_sG), self.D_asp)

    def write(self, nt_sR: Array, D_sx: Array) -> None:
        self.nt_sG[:] = nt_sR
        start = 0
        for D_sp in self.D_asp:
            D_sp[:] = D_sx[:, start:start + D_sp.shape[1]]
            start += D_sp.shape[1]

    def core(self) -> Array:
        return np.asarray(self.density.nct_G * self.density.nspins)

    def bands(self) -> Bands | None:
        wfs = self.wfs
        levels = wfs.fermi_levels
        if levels is None:
            return None
        degeneracy = 2 if wfs.collinear and wfs.nspins == 1 else 1
        weights = [kpt.weightk * degeneracy for kpt in wfs.kpt_u]
        return Bands(
            [relative_levels(kpt.eps_n, levels, kpt.s or 0) for kpt in wfs.kpt_u],
            [kpt.f_n / w for kpt, w in zip(wfs.kpt_u, weights, strict=True)],
            weights, wfs.kptband_comm, len(levels) > 1,
            wfs.bd.comm.rank == wfs.bd.comm.size - 1)

    def density_of(self, occupations: list[Array]) -> tuple[Array, Array]:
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
        return nt_sG, _joined(len(nt_sG), D_asp.values())


class LegacyMixer:
    """A base mixer, in the legacy calculator's terms."""

    beta = nmaxold = weight = sigma = 0  # GPAW only logs these

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.relpos_ac: Array | None = None

    def initialize_metric(self, gd: Any) -> None:
        self.relpos_ac = None

    def reset(self) -> None:
        self.runtime.reset()

    def estimate_memory(self, mem: Any, gd: Any) -> None:
        mem.subnode('history', 2 * self.runtime.mixer.history * gd.bytecount())

    def mix_density(self, nt_sG: Array, D_asp: Iterable[Array],
                    g_ss: Any = None) -> float:
        host = LegacyHost(nt_sG, list(D_asp))
        if self.relpos_ac is None or (self.relpos_ac != host.calc.spos_ac).any():
            self.runtime.place(host.layout())
            self.runtime.extrapolate(host)
            self.relpos_ac = self.runtime.layout.relpos_ac
        return self.runtime.mix(host)


class LegacyBackend:
    """Stands where GPAW expects the class of a base mixer."""

    def __init__(self, new_runtime: Callable[[], Runtime]) -> None:
        self.new_runtime = new_runtime
        self.name = (new_runtime().description
                     + '\n  (the numbers below do not apply to it)')

    def __call__(self, *arguments: Any, **keywords: Any) -> LegacyMixer:
        return LegacyMixer(self.new_runtime())
