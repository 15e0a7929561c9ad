"""The new calculator's arrays as real NumPy arrays."""

from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.types import AtomArrays, UGArray
from gpaw_mixers.system.host import Field


def on_cpu(array: Any) -> Array:
    return array if isinstance(array, np.ndarray) else array.get()


def read_field(grids: UGArray, matrices: AtomArrays) -> Field:
    return on_cpu(grids.data), on_cpu(matrices.data).view(float)


def write_field(grids: UGArray, matrices: AtomArrays, field: Field) -> None:
    grids.data[:] = grids.xp.asarray(field[0])
    matrices.data[:] = matrices.layout.xp.asarray(
        np.ascontiguousarray(field[1]).view(matrices.data.dtype))
