"""What earlier runs have shown of the preconditioner's errors.

A step P u should remove the residual r, and leaves a residual: it removed only v.
So each step gives a pair (v, u - v). A later run asks for

    u = r + sum_i c_i (u_i - v_i),    where sum_i c_i v_i is the best fit to r.

The pairs hold only what P got wrong, so it matters little that they come from
other geometries.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array, Operator, Space, single

# A pair's variance over that of a fit without it. Its parts: a floor, since the atoms
# have moved; a step that missed much, which was hardly linear; and the eigensolver's
# noise, beside the tenth of a residual that P usually misses.
RIDGE, MISS_RIDGE, NOISE_RIDGE = 0.01, 1.5, 10.0


@dataclass
class Pair:
    removed: Array  # v, of unit length
    missed: Array   # u - v, on the same scale
    variance: float


class Recycling:
    def __init__(self, most: int) -> None:
        self.old: list[Pair] = []
        self.new: deque[Pair] = deque(maxlen=most)  # not used in their own run
        self._last: tuple[Array, Array] | None = None  # r and u

    def end_run(self, most: int, carried: Operator) -> None:
        """Keep at most so many pairs, and bring them to the next run's space."""
        self.old, self.new = [*self.old, *self.new], deque(maxlen=self.new.maxlen)
        del self.old[:max(len(self.old) - most, 0)]
        for pair in self.old:
            pair.removed, pair.missed = carried(pair.removed), carried(pair.missed)

    def start_run(self, space: Space) -> None:
        self.space, self._last = space, None
        size = len(self.old)
        self.gram = np.zeros((size, size))
        for i, pair in enumerate(self.old):
            self.gram[i] = self._products(pair.removed)
        self.gram += np.diag([pair.variance for pair in self.old])

    def _products(self, vector: Array) -> Array:
        dual = single(self.space.dual(vector))
        return self.space.total(np.array([pair.removed @ dual for pair in self.old],
                                         float))

    def request(self, residual: Array) -> Array:
        """The u whose step should remove this residual."""
        asked = residual.copy()
        if self.old:
            c = self.space.agree(np.linalg.solve(self.gram, self._products(residual)))
            for factor, pair in zip(c.tolist(), self.old, strict=True):
                asked += factor * pair.missed
        self._last = single(residual), single(asked)
        return asked

    def learn(self, left: Array, noise: float) -> None:
        """Take the residual that the last step left, and its squared error."""
        if self._last is None:
            return
        (residual, asked), self._last = self._last, None
        removed = residual - single(left)
        missed = asked - removed
        square, miss = self.space.total(np.array(
            [each @ self.space.dual(each) for each in (removed, missed)], float))
        if self.space.decide(square > 0):
            scale = float(square)**-0.5
            self.new.append(Pair(scale * removed, scale * missed, RIDGE + (
                MISS_RIDGE * miss + NOISE_RIDGE * noise) / square))
