"""Vectors that are spread over MPI ranks."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpaw_mixers.linalg.space import Array, Space


class Communicator(Protocol):
    """A group of ranks, whose collectives work in place."""

    rank: int
    size: int

    def sum(self, array: Array) -> None: ...

    def max(self, array: Array) -> None: ...

    def broadcast(self, array: Array, root: int) -> None: ...


def edges(count: int, ranks: int) -> Array:
    """Where each rank's even share of so many things starts, and the last ends."""
    return count * np.arange(ranks + 1) // ranks


@dataclass(frozen=True)
class Decomposition:
    """A grid's split over ``domain``, with copies on the rest of ``world``."""

    domain: Communicator
    world: Communicator

    def total(self, parts: Array) -> Array:
        # Summing the copies too makes a NaN on any rank known to all.
        if self.world.size > 1 and parts.size:
            parts = np.ascontiguousarray(parts)
            self.world.sum(parts)
            parts /= self.world.size // self.domain.size
        return parts

    def agree(self, values: Array) -> Array:
        if self.world.size > 1 and values.size:
            values = np.ascontiguousarray(values)
            self.world.broadcast(values, 0)
        return values


class DistributedSpace(Space):
    """Vectors of which this rank holds ``size`` entries."""

    def __init__(self, size: int, decomposition: Decomposition) -> None:
        super().__init__(size)
        self.decomposition = decomposition

    def total(self, parts: Array) -> Array:
        return self.decomposition.total(parts)

    def agree(self, values: Array) -> Array:
        return self.decomposition.agree(values)
