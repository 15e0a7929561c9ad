"""The first states in pw mode, from atomic orbitals that never touch the grid."""

from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.box_transform import BoxTransform
from gpaw_mixers.eigensolver.gpaw_cheap import on_grid_of
from gpaw_mixers.eigensolver.gpaw_expansions import expanded
from gpaw_mixers.eigensolver.gpaw_kpoint import NOISE_LEVEL
from gpaw_mixers.eigensolver.gpaw_operators import KPointOperators
from gpaw_mixers.eigensolver.small_box import BoxPotential
from gpaw_mixers.eigensolver.start import among_orbitals
from gpaw_mixers.seam.extending import Extension, changed
from gpaw_mixers.seam.types import (DFTComponentsBuilder, IBZWaveFunctions, Potential,
                                    PotentialCalculator, override)
from gpaw_mixers.seam.wave_functions import set_projections


class StartWithoutTau(Extension, PotentialCalculator):
    """A meta-GGA's, whose first states and first iteration get PBE's potential.

    No tau belongs to the density of free atoms. With one that does not, the potential
    can reach 1e17 hartree, or lead to a false state of the grid.
    """

    with_pbe: int = 0  # so many of the next potentials

    @override
    def calculate_without_orbitals(self, *arguments: Any, **keywords: Any) -> Any:
        self.with_pbe = 2
        return super().calculate_without_orbitals(*arguments, **keywords)

    @override
    def calculate(self, *arguments: Any, **keywords: Any) -> Any:
        from gpaw.new.xc import create_functional

        if not self.with_pbe:
            return super().calculate(*arguments, **keywords)
        self.with_pbe -= 1
        with changed(self, xc=create_functional('PBE', self.xc.grid)):
            return super().calculate(*arguments, **keywords)


def among_atomic_orbitals(builder: DFTComponentsBuilder,
                          potential: Potential) -> IBZWaveFunctions:
    """GPAW's ``IBZWaveFunctions``, with levels. Bands beyond the orbitals are noise."""
    builder.log('\nDiagonalizing the Hamiltonian among atomic orbitals', flush=True)
    ibzwfs = _empty(builder)
    transform = BoxTransform(tuple(builder.wf_grid.size_c.tolist()))
    # As in GPAW's start, a meta-GGA's term is left out.
    boxes = [BoxPotential(transform, grid)
             for grid in potential.vt_sR.gather(broadcast=True).data]
    for wfs in ibzwfs:
        states = wfs.psit_nX
        set_projections(wfs, wfs.pt_aiX.empty(states.dims, states.comm))
        operators = KPointOperators(wfs, None, potential)
        rows = operators.rows
        orbitals = states.desc.atom_centered_functions(
            [setup.basis_functions_J for setup in wfs.setups], wfs.relpos_ac)
        levels, found = among_orbitals(operators, on_grid_of(rows, boxes[wfs.spin]),
                                       expanded(orbitals, rows.desc))
        rows.of(states)[:len(found)] = found
        if len(found) < len(states.data):
            states[len(found):].randomize(seed=ibzwfs.comm.rank)
        wfs.eig_n = np.append(levels, [NOISE_LEVEL] * (wfs.nbands - len(levels)))
        set_projections(wfs, None)
    return ibzwfs


def _empty(builder: DFTComponentsBuilder) -> Any:
    from gpaw.new.pwfd.ibzwfs import PWFDIBZWaveFunctions
    from gpaw.new.pwfd.wave_functions import PWFDWaveFunctions

    comms = builder.communicators

    def at(spin: int, q: int, k: int, kpt_c: Any, weight: float) -> Any:
        return PWFDWaveFunctions(
            builder.wf_desc.new(kpt=kpt_c).empty(builder.nbands, comms['b']), spin=spin,
            q=q, k=k, weight=weight, setups=builder.setups, relpos_ac=builder.relpos_ac,
            atomdist=builder.wf_atomdist, domain_band_comm=comms['K'],
            ncomponents=builder.ncomponents)

    return PWFDIBZWaveFunctions.create(
        ibz=builder.ibz, ncomponents=builder.ncomponents, create_wfs_func=at,
        kpt_comm=comms['k'], kpt_band_comm=comms['D'], comm=comms['w'])
