"""One k-point's GPAW arrays as plain rows, one for each band."""

from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.space import StateSpace, shares
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.types import PWFDWaveFunctions


class Rows:
    """Views between one k-point's GPAW arrays and plain rows."""

    def __init__(self, wfs: PWFDWaveFunctions) -> None:
        self.desc = desc = wfs.psit_nX.desc
        self.spinors = wfs.psit_nX.dims[1:]
        self.shape = wfs.psit_nX.data.shape[1:]
        self.stored = wfs.psit_nX.data.dtype
        self.dtype = np.dtype(desc.dtype)
        self.layout = wfs.P_ani.layout
        # The plane waves of real states are pairs of real numbers.
        self.paired = bool(self.dtype != self.stored)
        band = wfs.band_comm
        self.space = StateSpace(
            desc.comm, band, shares(wfs.nbands, band.size),
            float(desc.dv) * (1 + self.paired), self.paired and desc.comm.rank == 0)

    def of(self, array: Any) -> Array:
        """A view of states or of projections."""
        data = array.data
        return data.reshape(len(data), prod(data.shape[1:])).view(self.dtype)

    def states(self, rows: Array) -> Any:
        """A view of rows in double precision, and a copy of others."""
        data = np.ascontiguousarray(rows, self.dtype).view(self.stored)
        return self.desc.from_data(data.reshape(len(rows), *self.shape))

    def projections(self, rows: Array) -> Any:
        from gpaw.core.atom_arrays import AtomArrays

        dims = (len(rows), *self.spinors)
        return AtomArrays(self.layout, dims, data=np.ascontiguousarray(
            rows, self.dtype).reshape(*dims, self.layout.mysize))

    def empty_projections(self, count: int) -> Any:
        return self.layout.empty((count, *self.spinors))
