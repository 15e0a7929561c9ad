"""Work that needs whole bands, when each domain holds a piece of every band."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from gpaw_mixers.linalg.memory import FAR_CACHE
from gpaw_mixers.linalg.parallel import edges
from gpaw_mixers.linalg.space import Array, Operator

Layout = tuple[Array, Array]  # the size and the offset of each rank's part


class WholeBands:
    """An exchange that gives each domain some whole bands, in the domains' order."""

    def __init__(self, comm: Any, entries: int) -> None:
        self.comm, self.sizes = comm, np.zeros(comm.size, int)
        self.sizes[comm.rank] = entries
        comm.sum(self.sizes)
        ends = self.sizes.cumsum().tolist()
        self.pieces = list(map(slice, [0, *ends], ends))

    def apply(self, operator: Operator, rows: Array) -> Array:
        if self.comm.size == 1:
            return operator(rows)
        result = np.empty_like(rows)
        for turn in self._turns(rows):
            by_band, by_piece = layouts = self._layouts(rows[turn])
            whole = self._collect(rows[turn], layouts)
            whole = operator(whole) if len(whole) else whole
            pieces = np.concatenate([whole[:, piece] for piece in self.pieces],
                                    axis=None)
            self.comm.alltoallv(pieces, *by_piece, result[turn].reshape(-1), *by_band)
        return result

    def collected(self, rows: Array) -> Iterator[Array]:
        """This domain's whole bands, some at a time."""
        if self.comm.size == 1:
            return iter([rows])
        return (self.collect(rows[turn]) for turn in self._turns(rows))

    def collect(self, rows: Array) -> Array:
        """All at once. ``share`` says which they are."""
        return rows if self.comm.size == 1 else self._collect(rows, self._layouts(rows))

    def share(self, count: int) -> slice:
        return slice(*edges(count, self.comm.size)[self.comm.rank:][:2])

    def _turns(self, rows: Array) -> list[slice]:
        turn = self.comm.size * max(FAR_CACHE // self.pieces[-1].stop, 1)
        return [slice(n, n + turn) for n in range(0, len(rows), turn)]

    def _layouts(self, rows: Array) -> list[Layout]:
        """Of what is sent, and of what is received."""
        counts = np.diff(edges(len(rows), self.comm.size))
        return [_layout(counts * rows.shape[1]),
                _layout(counts[self.comm.rank] * self.sizes)]

    def _collect(self, rows: Array, layouts: list[Layout]) -> Array:
        by_band, by_piece = layouts
        pieces = np.empty(by_piece[0].sum(), rows.dtype)
        self.comm.alltoallv(rows.ravel(), *by_band, pieces, *by_piece)
        own = self.share(len(rows))
        count = own.stop - own.start
        whole = np.empty((count, self.pieces[-1].stop), rows.dtype)
        for piece in self.pieces if count else ():
            whole[:, piece] = pieces[count * piece.start:count * piece.stop].reshape(
                count, -1)
        return whole


def _layout(sizes: Array) -> Layout:
    return sizes, sizes.cumsum() - sizes


def by_points(comm: Any, whole: Array, own: slice, out: Array) -> None:
    """Each rank has some bands [band, spinor, point], and gets its points of all."""
    if comm.size == 1:
        out[:] = whole
        return
    holders = np.zeros(len(out), int)
    holders[own] = comm.rank
    comm.sum(holders)
    ends = edges(whole.shape[2], comm.size)
    sent = np.concatenate([whole[..., a:b] for a, b in pairwise(ends)], axis=None)
    received = np.empty_like(out)
    comm.alltoallv(sent, *_layout(np.diff(ends) * len(whole) * whole.shape[1]),
                   received.reshape(-1),
                   *_layout(np.bincount(holders, minlength=comm.size) * out[0].size))
    out[holders.argsort(kind='stable')] = received
