"""When to probe a k-point for missed levels, and up to which energy."""

import math

import numpy as np

from gpaw_mixers.linalg.space import Array

# A band counts if it has this weight in the density or in the criterion.
COUNTS = 1e-4
# A level that is not among the bands may move this many times as far as they do: in
# a slab, a vacuum state and the bands move in opposite directions.
UNSEEN_SHIFT = 2.0
# Hartree. Levels that have moved by less than this need no new probe.
LEAST_CLEARANCE = 2e-4


def ceiling(energies: Array, weights: Array) -> float:
    """The energy of the first band above those that count, or else of the last band.

    A missed level below it could count too.
    """
    last = np.flatnonzero(weights > COUNTS).max(initial=-1)
    return float(energies[min(last + 1, len(energies) - 1)])


class Clearance:
    """How far above its ceiling the next level of a k-point is known to lie."""

    def __init__(self) -> None:
        self.margin = -math.inf
        self.energies = np.empty(0)  # of the bands that counted at the last probe

    def confirm(self, margin: float, energies: Array, ceiling: float) -> None:
        self.margin = max(margin, LEAST_CLEARANCE)
        self.energies = energies[energies <= ceiling]
        self.ceiling = ceiling

    def holds(self, energies: Array, ceiling: float) -> bool:
        if not len(self.energies):
            return False
        shift = abs(energies[:len(self.energies)] - self.energies).max()
        return bool(max(UNSEEN_SHIFT * shift, ceiling - self.ceiling) < self.margin)
