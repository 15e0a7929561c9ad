"""Put a shared hole into one of GPAW's states; ``exchange.holes`` says why."""

from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.rows import Rows
from gpaw_mixers.exchange.holes import directions, shared_levels, unshared
from gpaw_mixers.linalg.space import Array

# The kinetic energy with these weights for x, y and z tells p and d orbitals apart. The
# first two are close, so that an e_g pair becomes nearly z^2 and x^2 - y^2.
AXES = np.array([1.0, 1.3, 3.0])


def unshare_holes(ibzwfs: Any) -> None:
    """For plane waves. The occupations hold until GPAW next finds them."""
    for wfs in ibzwfs:
        for levels in shared_levels(wfs.occ_n):
            if ibzwfs.xp is np:
                _turn(wfs, levels)
            wfs.occ_n[levels] = unshared(wfs.occ_n[levels])


def _turn(wfs: Any, levels: Array) -> None:
    rows, rotation = Rows(wfs), np.eye(wfs.nbands, dtype=wfs.dtype)
    states = rows.states(rows.space.combined(rotation[levels], rows.of(wfs.psit_nX))
                         ).gather(broadcast=True)
    weighted = states.copy()
    weighted.data *= states.desc.G_plus_k_Gv**2 @ AXES
    grids = states.ifft(grid=states.desc.minimal_uniform_grid()).data
    rotation[np.ix_(levels, levels)] = rows.space.agree(directions(
        wfs.occ_n[levels], grids.reshape(len(levels), -1),
        states.integrate(weighted).T))
    for array in (wfs.P_ani, wfs.psit_nX):
        rows.space.rotate(rotation, rows.of(array))
