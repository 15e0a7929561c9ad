"""Blocks of states, as the rows of arrays that are spread over ranks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs

from gpaw_mixers.linalg.memory import NEAR_CACHE
from gpaw_mixers.linalg.parallel import Communicator
from gpaw_mixers.linalg.space import Array


def times_adjoint(a: Array, b: Array) -> Array:
    """a b^H, without a copy of either."""
    if not (a.size and b.size):
        return np.zeros((len(a), len(b)), a.dtype)
    return np.asarray(get_blas_funcs('gemm', (a, b))(1.0, b.T, a.T, trans_a=2).T)


def add_product(out: Array, coefficients: Array, rows: Array) -> None:
    """out += coefficients rows, in the precision of ``out``."""
    coefficients = coefficients.astype(out.dtype, copy=False)
    if out.size and rows.size and out.flags.c_contiguous:
        get_blas_funcs('gemm', (out,))(1.0, rows.T, coefficients.T, 1.0, out.T,
                                       overwrite_c=True)
    else:
        out += coefficients @ rows


def add_rows(out: Array, factors: Array, rows: Array) -> None:
    """out_n += factor_n rows_n, for real factors."""
    real = out.real.dtype
    add = get_blas_funcs('axpy', dtype=real)
    if out.size:
        for target, factor, row in zip(out.view(real), factors.tolist(),
                                       rows.view(real),
                                       strict=True):
            add(row, target, len(row), factor)


def real_dots(a: Array, b: Array) -> Array:
    """Re <a_n|b_n> for each row."""
    a, b = a.view(a.real.dtype), b.view(b.real.dtype)
    return np.asarray(a[:, None, :] @ b[:, :, None], float)[:, 0, 0]


def shares(count: int, ranks: int) -> tuple[int, ...]:
    """How many of so many states each band rank has, as in GPAW."""
    ends = np.minimum(-(-count // ranks) * np.arange(ranks + 1), count)
    return tuple(np.diff(ends).tolist())


@dataclass(frozen=True)
class StateSpace:
    """The space of states, which are split over ``band`` and each over ``domain``.

    A matrix holds <b_n|a_m> in row m, so that it acts on a block from the left.
    """

    domain: Communicator
    band: Communicator
    counts: tuple[int, ...]  # of the states on each band rank
    weight: float = 1.0      # of an entry in the inner product
    # Real plane waves store G and -G as one, and G = 0 counts half.
    first_is_halved: bool = False

    @property
    def own(self) -> slice:
        return self._slice(self.band.rank)

    def _slice(self, rank: int) -> slice:
        return slice(sum(self.counts[:rank]), sum(self.counts[:rank + 1]))

    def _in_turn(self, states: Array) -> Iterator[tuple[slice, Array]]:
        """Every band rank's share of all the states."""
        for rank, count in enumerate(self.counts):
            block = (states if rank == self.band.rank
                     else np.empty((count, states.shape[1]), states.dtype))
            if self.band.size > 1 and block.size:
                block = np.ascontiguousarray(block)
                self.band.broadcast(block, rank)
            yield self._slice(rank), block

    def total(self, parts: Array) -> Array:
        """Sum over the domains, in double precision."""
        parts = np.ascontiguousarray(parts, np.result_type(parts, float))
        if self.domain.size > 1 and parts.size:
            self.domain.sum(parts)
        return parts

    def gathered(self, rows: Array) -> Array:
        """The rows of all band ranks."""
        if self.band.size == 1:
            return rows
        return np.concatenate([block for _, block in self._in_turn(
            rows.reshape(len(rows), int(np.prod(rows.shape[1:]))))]
        ).reshape(-1, *rows.shape[1:])

    def anywhere(self, condition: bool) -> bool:
        flag = np.array([float(condition)])
        if self.band.size > 1:
            self.band.max(flag)
        return bool(flag[0])

    def agree(self, values: Array) -> Array:
        """The first rank's values: eigenvectors must not differ by a phase."""
        values = np.ascontiguousarray(values)
        for comm in (self.band, self.domain):
            if comm.size > 1 and values.size:
                comm.broadcast(values, 0)
        return values

    def dots(self, a: Array, b: Array) -> Array:
        """This domain's share of Re <a_n|b_n>."""
        dots = real_dots(a, b)
        if self.first_is_halved:
            dots -= 0.5 * a[:, 0] * b[:, 0]
        return self.weight * dots

    def overlaps(self, vectors: Array, states: Array) -> Array:
        """This domain's share of the products of some vectors with all states."""
        return np.hstack([self.own_overlaps(vectors, block)
                          for _, block in self._in_turn(states)])

    def own_overlaps(self, vectors: Array, states: Array) -> Array:
        """The same with this rank's states alone."""
        products = times_adjoint(vectors, states)
        if self.first_is_halved:
            products -= 0.5 * vectors[:, :1] * states[:, 0]
        return self.weight * products

    def over_bands(self, parts: Array) -> Array:
        """Sum over the band ranks."""
        if self.band.size == 1 or not parts.size:
            return parts
        total = parts.astype(np.result_type(parts, float))
        self.band.sum(total)
        return total.astype(parts.dtype)

    def add(self, vectors: Array, coefficients: Array, states: Array) -> None:
        """Add combinations of all states to some vectors."""
        for columns, block in self._in_turn(states):
            add_product(vectors, coefficients[:, columns], block)

    def combined(self, coefficients: Array, states: Array) -> Array:
        if self.band.size == 1:
            return coefficients.astype(states.dtype, copy=False) @ states
        vectors = np.zeros((len(coefficients), states.shape[1]), states.dtype)
        self.add(vectors, coefficients, states)
        return vectors

    def rotate(self, matrix: Array, states: Array) -> None:
        """Replace all states with their combinations."""
        own = matrix[self.own].astype(states.dtype)
        for start in range(0, states.shape[1], NEAR_CACHE):
            part = states[:, start:start + NEAR_CACHE]
            part[:] = self.combined(own, part)
