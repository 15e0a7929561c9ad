"""Put a shared hole into one of GPAW's states; ``exchange.holes`` says why.

The new occupations hold until GPAW next finds them.
"""

from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.hybrids.holes import (directions, evened, is_localised, shared_levels,
                                       unshared)
from gpaw_mixers.seam.bands import bands_of, legacy_bands_of
from gpaw_mixers.seam.loop import LoopState
from gpaw_mixers.seam.types import IBZWaveFunctions, PWFDWaveFunctions
from gpaw_mixers.system.bands import lacks_fermi_level


def _shows_flatness(irreducible: int, k_points: int) -> bool:
    """With a single k-point every level is flat, as far as the calculation goes."""
    return irreducible > 1 or k_points == 1


def even_occupations(ibzwfs: IBZWaveFunctions, uncertainty: float) -> None:
    """Prescribed occupations, which have no Fermi level, stay as they are."""
    if ibzwfs.fermi_levels is not None and not lacks_fermi_level(ibzwfs.fermi_levels):
        for wfs in ibzwfs:
            wfs.occ_n[:] = evened(wfs.eig_n, wfs.occ_n, uncertainty)


def unshare_holes(state: LoopState, ibzwfs: IBZWaveFunctions) -> None:
    """Once for a loop, in the new calculator, whose hybrids have plane waves."""
    if not state.may_share_holes or (bands := bands_of(ibzwfs)) is None:
        return
    state.may_share_holes = False
    is_flat = _shows_flatness(len(ibzwfs.ibz), len(ibzwfs.ibz.bz))
    for wfs, sets in zip(ibzwfs, shared_levels(bands), strict=True):
        for levels in sets:
            if ibzwfs.xp is not np or _turned(wfs, levels, is_flat):
                wfs.occ_n[levels] = unshared(wfs.occ_n[levels])


def _turned(wfs: PWFDWaveFunctions, levels: Any, is_flat: bool) -> bool:
    rows, rotation = Rows(wfs), np.eye(wfs.nbands, dtype=wfs.dtype)
    states = rows.states(rows.space.combined(rotation[levels], rows.of(wfs.psit_nX))
                         ).gather(broadcast=True)
    grids = states.ifft(grid=states.desc.minimal_uniform_grid(), periodic=True).data
    if not (is_flat or is_localised(grids, np.ones(3, bool))):
        return False
    rotation[np.ix_(levels, levels)] = rows.space.agree(
        directions(wfs.occ_n[levels], grids, states.desc.cell_cv))
    for array in (wfs.P_ani, wfs.psit_nX):
        rows.space.rotate(rotation, rows.of(array))
    return True


def unshare_legacy_holes(state: LoopState, wfs: Any) -> None:
    """In the legacy calculator, whose hybrids cannot split the bands over ranks."""
    if (not state.may_share_holes or wfs.mode == 'lcao'
            or (bands := legacy_bands_of(wfs)) is None):
        return
    state.may_share_holes = False
    is_flat = _shows_flatness(wfs.kd.nibzkpts, wfs.kd.nbzkpts)
    for kpt, weight, sets in zip(wfs.kpt_u, bands.weights, shared_levels(bands),
                                 strict=True):
        for levels in sets:
            states, filling = kpt.psit_nG[levels], kpt.f_n[levels] / weight
            grids = wfs.gd.collect(states if wfs.mode == 'fd' else np.array(
                [wfs.pd.ifft(state, kpt.q).copy() for state in states]), broadcast=True)
            if is_flat or is_localised(grids, wfs.gd.pbc_c):
                rotation = directions(filling, grids, wfs.gd.cell_cv).copy()
                wfs.gd.comm.broadcast(rotation, 0)
                for array in (kpt.psit_nG, *kpt.P_ani.values()):
                    array[levels] = np.tensordot(rotation, array[levels], 1)
                kpt.f_n[levels] = weight * unshared(filling)
