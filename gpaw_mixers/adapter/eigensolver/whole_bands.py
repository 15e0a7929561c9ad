"""Work that needs whole bands, when each domain holds a piece of every band."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array, Operator

# The entries of the bands that a domain holds whole at one time, if that is over one.
ENTRIES = 250_000


class WholeBands:
    """An exchange that gives each domain some whole bands, in the domains' order."""

    def __init__(self, comm: Any, entries: int) -> None:
        self.comm, self.sizes = comm, np.zeros(comm.size, int)
        self.sizes[comm.rank] = entries
        comm.sum(self.sizes)

    def apply(self, operator: Operator, rows: Array) -> Array:
        if self.comm.size == 1:
            return operator(rows)
        result = np.empty_like(rows)
        for turn in self._turns(rows):
            by_band, by_piece = self._layouts(rows[turn])
            whole = self._collect(rows[turn])
            pieces = np.concatenate([piece.ravel() for piece in np.hsplit(
                operator(whole) if len(whole) else whole, self.sizes.cumsum()[:-1])])
            self.comm.alltoallv(pieces, *by_piece, result[turn].reshape(-1), *by_band)
        return result

    def collected(self, rows: Array) -> Iterator[Array]:
        """This domain's whole bands, some at a time."""
        if self.comm.size == 1:
            return iter([rows])
        return (self._collect(rows[turn]) for turn in self._turns(rows))

    def _turns(self, rows: Array) -> list[slice]:
        turn = self.comm.size * max(ENTRIES // int(self.sizes.sum()), 1)
        return [slice(n, n + turn) for n in range(0, len(rows), turn)]

    def _counts(self, rows: Array) -> Array:
        return np.diff(len(rows) * np.arange(self.comm.size + 1) // self.comm.size)

    def _layouts(self, rows: Array) -> list[tuple[Array, Array]]:
        """The sizes and offsets of what is sent, and of what is received."""
        counts = self._counts(rows)
        return [(sizes, sizes.cumsum() - sizes) for sizes in (
            counts * rows.shape[1], counts[self.comm.rank] * self.sizes)]

    def _collect(self, rows: Array) -> Array:
        by_band, by_piece = self._layouts(rows)
        pieces = np.empty(by_piece[0].sum(), rows.dtype)
        self.comm.alltoallv(rows.ravel(), *by_band, pieces, *by_piece)
        own = self._counts(rows)[self.comm.rank]
        return np.hstack([piece.reshape(own, size) for piece, size in zip(
            np.split(pieces, by_piece[1][1:]), self.sizes, strict=True)])
