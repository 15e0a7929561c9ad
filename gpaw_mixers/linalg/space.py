"""The vector space in which a mixer works."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Operator = Callable[[Array], Array]


def single(array: Array) -> Array:
    return array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)


class Space:
    """Real vectors on one process, with an optional diagonal metric.

    The inner product is ``total(a @ dual(b))``. Subclasses bring other
    metrics and spread the vectors over ranks.
    """

    def __init__(self, size: int, weights: Array | None = None) -> None:
        self.size = size
        self._weights = weights

    def dual(self, vector: Array) -> Array:
        """Apply the metric. The result may be the argument itself."""
        return vector if self._weights is None else self._weights * vector

    def total(self, parts: Array) -> Array:
        """Sum an array over the ranks that share a vector."""
        return parts

    def agree(self, values: Array) -> Array:
        """Give every rank the first rank's values."""
        return values

    def dots(self, vectors: list[Array], other: Array) -> Array:
        image = self.dual(other)
        return self.total(np.array([vector @ image for vector in vectors]))

    def decide(self, condition: bool) -> bool:
        """Take a branch on all ranks or on none."""
        return bool(self.agree(np.array([float(condition)]))[0])
