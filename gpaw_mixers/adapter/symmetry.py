"""Give a density of the new calculator the calculation's symmetry."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from gpaw_mixers.adapter.geometry import box_of
from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.state import kept_with
from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.orbits import Orbits, maps_onto_itself


def refuse_unfit_grid(size: Array, rotations: Array, translations: Array) -> None:
    """GPAW would average over points that are no images of each other."""
    if not maps_onto_itself(size, rotations, translations):
        raise ValueError(
            f"gpaw-mixers: the structure's symmetry does not map the grid "
            f'gpts={tuple(size.tolist())} onto itself, so GPAW would give a wrong '
            'energy. Give equivalent axes equally many points, leave out gpts, or set '
            "symmetry={'point_group': False}.")


def check_grid(density: Any, ibzwfs: Any) -> None:
    group = ibzwfs.ibz.symmetries
    refuse_unfit_grid(density.nt_sR.desc.size_c, group.rotation_scc,
                      group.translation_sc)


def symmetrise(density: Any, symmetries: Any, with_tau: bool = True) -> None:
    """As ``Density.symmetrize``."""
    if len(symmetries) == 1:
        return
    _symmetrise_grids(density.nt_sR, symmetries)
    if with_tau and density.taut_sR is not None:
        _symmetrise_grids(density.taut_sR, symmetries)
    whole = density.D_asii.to_cpu().gather(broadcast=True, copy=True)
    for a, D_sii in density.D_asii.items():
        # All-electron set-ups list a momentum, but have no projectors.
        momenta = tuple(density.l_aj[a]) if D_sii.size else ()
        R = projector_rotations(symmetries, momenta)[:, None]
        images = np.array([whole[b] for b in symmetries.atommap_sa[:, a].tolist()])
        mean = (R @ images @ R.swapaxes(2, 3)).mean(axis=0)
        D_sii[:] = density.nt_sR.xp.asarray(mean)


def _symmetrise_grids(grids: Any, symmetries: Any) -> None:
    grid, group = grids.desc, (symmetries.rotation_scc, symmetries.translation_sc)
    # GPAW's translations have changed their sign between versions.
    if (names.gpaw_version() != names.LATEST or grids.xp is not np
            or not maps_onto_itself(grid.size_c, *group)):
        grids.symmetrize(*group)
        return
    known = kept_with(grid)
    if symmetries not in known:
        box = box_of(grid, Decomposition(grid.comm, grid.comm).total)
        known.clear()
        known[symmetries] = Orbits(box, *group)
    for values in grids.data:
        values[:] = known[symmetries].mean(values)


@lru_cache(maxsize=16)
def projector_rotations(symmetries: Any, momenta: tuple[int, ...]) -> Array:
    """[symmetry, i, j], for projectors with these angular momenta."""
    from gpaw.new.symmetry import SymmetrizationPlan

    if not momenta:
        return np.zeros((len(symmetries), 0, 0))
    by_momentum = SymmetrizationPlan(symmetries, [momenta]).rotation_lsmm
    return np.array([block_diag(*(by_momentum[each][s] for each in momenta))
                     for s in range(len(symmetries))])
