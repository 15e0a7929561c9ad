"""Atom-centred functions in plane waves, in single precision.

Each is its species' shape times its atom's phase exp(-i G.R). Many states take the
matrix of all those products. A few states are multiplied by the shapes instead, and
then need only the much smaller matrix of the phases.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gpaw_mixers.eigensolver.space import add_product, times_adjoint
from gpaw_mixers.linalg.memory import MANY_TERMS
from gpaw_mixers.linalg.space import Array, single

# States count as few if there are this many atoms of a species to each of them.
ATOMS_PER_STATE = 4


class Expansion:
    """The functions of all atoms, on the waves with these Miller indices [axis, wave].

    ``shapes`` are [function, wave] for each species, and ``kinds`` the atoms' species.
    Rows of ``dtype`` float32 are pairs of real numbers. Up to ``budget`` bytes of the
    matrix are kept.
    """

    def __init__(self, orders: Array, positions: Array, shapes: Sequence[Array],
                 kinds: Array, dtype: np.dtype, budget: float = 0.0) -> None:
        self.shapes, self.kinds, self.dtype = shapes, kinds, dtype
        self.starts = np.cumsum([0, *(len(shapes[kind]) for kind in kinds)])
        self.size = int(self.starts[-1])
        self.kept = min(self.size, int(budget / (8 * max(orders.shape[1], 1))))
        self.phases = np.ones((len(kinds), orders.shape[1]), np.complex64)
        for order, coordinates in zip(orders, positions.T, strict=True):
            lowest = int(order.min(initial=0))
            self.phases *= single(np.exp(-2j * np.pi * np.outer(coordinates, np.arange(
                lowest, order.max(initial=0) + 1)))).take(order - lowest, axis=1)

    def rows(self, first: int, last: int) -> Array:
        """Those functions, as states."""
        result = np.empty((last - first, self.phases.shape[1]), np.complex64)
        for start, kind, phase in zip(self.starts, self.kinds, self.phases,
                                      strict=False):
            if start < last:
                shape = self.shapes[kind][max(first - start, 0):last - start]
                np.multiply(shape, phase,
                            out=result[max(start - first, 0):][:len(shape)])
        return result.view(self.dtype)

    @cached_property
    def _matrix(self) -> Array:
        return self.rows(0, self.kept)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        yield slice(self.kept), self._matrix
        for first in range(self.kept, self.size, MANY_TERMS):
            last = min(first + MANY_TERMS, self.size)
            yield slice(first, last), self.rows(first, last)

    @cached_property
    def _species(self) -> list[tuple[Array, Array, Array]]:
        """Each one's shapes, phases, and places [function, atom] in the whole set."""
        return [(shapes, self.phases[own].view(self.dtype),
                 self.starts[:-1][own] + np.arange(len(shapes))[:, None])
                for kind, shapes in enumerate(self.shapes)
                for own in [self.kinds == kind]]

    def _are_few(self, states: Array) -> bool:
        return ATOMS_PER_STATE * len(states) * len(self.shapes) <= len(self.kinds)

    def overlaps(self, states: Array) -> Array:
        """The sum over the entries of state times function*, as [state, function]."""
        if not self._are_few(states):
            return np.hstack([times_adjoint(states, rows)
                              for _, rows in self._blocks()])
        result = np.empty((len(states), self.size), self.dtype)
        for shapes, phases, places in self._species:
            for out, state in zip(result, states.view(np.complex64), strict=True):
                out[places] = times_adjoint((shapes.conj() * state).view(self.dtype),
                                            phases)
        return result

    def add(self, states: Array, coefficients: Array) -> None:
        if not self._are_few(states):
            for own, rows in self._blocks():
                add_product(states, coefficients[:, own], rows)
            return
        for shapes, phases, places in self._species:
            for state, own in zip(states.view(np.complex64),
                                  coefficients.astype(self.dtype), strict=True):
                factors = (own[places] @ phases).view(np.complex64)
                state += (shapes * factors).sum(axis=0)
