"""How accurate an optimiser needs its forces."""

import math

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.tuning import FollowingTuning

SAME_POSITION = 1e-9  # Å. Removing a band's rotation moves its atoms by rounding.


def largest(gradient: Array) -> float:
    return float(np.linalg.norm(gradient.reshape(-1, 3), axis=1).max())


class Needs:
    """The allowed error of the forces, in eV/Å, along one relaxation.

    An optimiser steps along the forces, and learns curvatures from their changes.
    """

    def __init__(self, tuning: FollowingTuning, fmax: float,
                 searches_lines: bool = False) -> None:
        self.tuning, self.fmax = tuning, fmax
        self.share = tuning.share_in_line_search if searches_lines else tuning.share
        self.positions: Array | None = None
        self.gradient: Array | None = None
        self.earlier: Array | None = None  # the gradient at the last positions

    def at(self, positions: Array, gradient: Array) -> float:
        if self.positions is not None and abs(
                positions - self.positions).max() > SAME_POSITION:
            self.earlier = self.gradient
        self.positions, self.gradient = positions.copy(), gradient.copy()
        change = math.inf if self.earlier is None else largest(gradient - self.earlier)
        return self.share * max(min(largest(gradient), change),
                                self.tuning.least_of_fmax * self.fmax)
