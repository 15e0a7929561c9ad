"""A calculation's symmetry, on its grid and on its projectors."""

from functools import lru_cache

import numpy as np
from scipy.linalg import block_diag

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.types import Density, IBZWaveFunctions, Symmetries

# In grid spacings. Translations that are this near to whole ones round to a group.
WHOLE_SHIFT = 0.1


def maps_onto_itself(size: Array, rotations: Array, translations: Array) -> bool:
    shifts = translations * size
    return bool(not (rotations * np.subtract.outer(size, size)).any()
                and abs(shifts - shifts.round()).max() < WHOLE_SHIFT)


def refuse_unfit_grid(size: Array, rotations: Array, translations: Array) -> None:
    """GPAW would average over points that are no images of each other."""
    if not maps_onto_itself(size, rotations, translations):
        raise ValueError(
            f"gpaw-mixers: the structure's symmetry does not map the grid "
            f'gpts={tuple(size.tolist())} onto itself, so GPAW would give a wrong '
            'energy. Give equivalent axes equally many points, leave out gpts, or set '
            "symmetry={'point_group': False}.")


def check_grid(density: Density, ibzwfs: IBZWaveFunctions) -> None:
    group = ibzwfs.ibz.symmetries
    refuse_unfit_grid(density.nt_sR.desc.size_c, group.rotation_scc,
                      group.translation_sc)


@lru_cache(maxsize=16)
def projector_rotations(symmetries: Symmetries, momenta: tuple[int, ...]) -> Array:
    """[symmetry, i, j], for projectors with these angular momenta."""
    from gpaw.new.symmetry import SymmetrizationPlan

    if not momenta:
        return np.zeros((len(symmetries), 0, 0))
    by_momentum = SymmetrizationPlan(symmetries, [momenta]).rotation_lsmm
    return np.array([block_diag(*(by_momentum[each][s] for each in momenta))
                     for s in range(len(symmetries))])
