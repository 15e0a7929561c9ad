"""A state from another cell or k-point, in the basis of this one."""

from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.seam.geometry import box_of, has_waves


def by_wave(old: Any, rows: Rows) -> Operator:
    """Each plane wave keeps its coefficient, if the new cell has that wave."""
    new = rows.desc
    width = 2 * max(abs(old.indices_cG).max(), abs(new.indices_cG).max()) + 1
    keys = width**np.arange(3)
    _, source, target = np.intersect1d(keys @ old.indices_cG[:, old.ng1:old.ng2],
                                       keys @ new.indices_cG, return_indices=True)

    def mapped(state: Array) -> Array:
        whole = np.zeros((*rows.spinors, *new.shape), state.dtype)
        whole[..., target] = state[..., source]
        return rows.space.total(whole)[..., new.ng1:new.ng2]

    return mapped


def by_point(old: Any, rows: Rows) -> Operator:
    source, target = box_of(old, rows.space.total), box_of(rows.desc)
    if source.has_points_of(target):
        return np.asarray
    scale = np.sqrt(source.size.prod() / target.size.prod())
    return lambda state: scale * regridded(state, source, target, old.kpt_c)


def copy_periodic_parts(source: Any, target: Any) -> None:
    """Give one k-point's states the periodic parts of another's."""
    old, new = source.psit_nX, target.psit_nX
    if has_waves(new.desc):
        mapped = by_wave(old.desc, Rows(target))
        for out, state in zip(new.data, old.data, strict=True):
            out[:] = mapped(state)
    else:
        np.multiply(old.data, new.desc.eikr(new.desc.kpt_c - old.desc.kpt_c), new.data)
