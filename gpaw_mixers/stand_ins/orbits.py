"""The mean of a function over a group that maps its grid onto itself.

That is the mean over each point's orbit, which takes one pass over the grid, and not
one for each symmetry.
"""

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box


class Orbits:
    """Those of a box's points under s -> s U + t, for scaled positions s."""

    def __init__(self, box: Box, rotations: Array, translations: Array) -> None:
        self.total, self.points = box.total, int(box.size.prod())
        axes = np.ix_(*map(np.arange, box.start, box.end))
        strides = [box.size[1] * box.size[2], box.size[2], 1]
        first = np.full(box.end - box.start, self.points)
        shifts = (translations * box.size).round().astype(int)
        for rotation, shift in zip(rotations, shifts, strict=True):
            # An image's coordinate seldom depends on all axes, so these stay small.
            np.minimum(first, sum(
                sum((u * axis for u, axis in zip(column, axes, strict=True) if u), t)
                % n * stride for column, t, n, stride
                in zip(rotation.T, shift, box.size, strides, strict=True)), out=first)
        self.labels = first.ravel()
        self.shares = 1 / self._sums(np.ones(first.shape))

    def _sums(self, grid: Array) -> Array:
        sums = self.total(np.bincount(self.labels, grid.ravel(), self.points))
        return sums[self.labels]

    def mean(self, grid: Array) -> Array:
        return np.asarray(self._sums(grid) * self.shares).reshape(grid.shape)
