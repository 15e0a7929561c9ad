"""Work that needs whole bands, when each domain holds a piece of every band."""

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
        turn = self.comm.size * max(ENTRIES // int(self.sizes.sum()), 1)
        for n in range(0, len(rows), turn):
            self._in_turn(operator, rows[n:n + turn], result[n:n + turn])
        return result

    def _in_turn(self, operator: Operator, rows: Array, out: Array) -> None:
        comm = self.comm
        counts = np.diff(len(rows) * np.arange(comm.size + 1) // comm.size)
        own = counts[comm.rank]
        sent, received = counts * rows.shape[1], own * self.sizes
        by_band = sent, sent.cumsum() - sent
        by_piece = received, received.cumsum() - received
        pieces = np.empty(received.sum(), rows.dtype)
        comm.alltoallv(rows.ravel(), *by_band, pieces, *by_piece)
        if own:
            whole = operator(np.hstack([piece.reshape(own, -1) for piece
                                        in np.split(pieces, by_piece[1][1:])]))
            pieces = np.concatenate([piece.ravel() for piece in np.hsplit(
                whole, self.sizes.cumsum()[:-1])])
        comm.alltoallv(pieces, *by_piece, out.reshape(-1), *by_band)
