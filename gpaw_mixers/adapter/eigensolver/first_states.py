"""The first states in pw mode, from atomic orbitals that never touch the grid."""

from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.cheap import on_grid_of
from gpaw_mixers.adapter.eigensolver.kpoint import NOISE_LEVEL
from gpaw_mixers.adapter.eigensolver.operators import KPointOperators
from gpaw_mixers.adapter.expansions import expanded
from gpaw_mixers.adapter.hooks.wave_functions import set_projections
from gpaw_mixers.eigen.box_transform import BoxTransform
from gpaw_mixers.eigen.small_box import BoxPotential
from gpaw_mixers.eigen.start import among_orbitals


def first_states(builder: Any, potential: Any) -> Any:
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


def _empty(builder: Any) -> Any:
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
