"""How accurate an optimiser needs its forces."""

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.relaxation.tuning import FollowingTuning
from gpaw_mixers.system.trajectory import SAME_POSITION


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
        self.geometries = 0
        # The positions and the gradient, now and one step before
        self.latest: tuple[Array, Array] | None = None
        self.earlier: tuple[Array, Array] | None = None

    def at(self, positions: Array, gradient: Array) -> float:
        if not self.latest or abs(positions - self.latest[0]).max() > SAME_POSITION:
            self.earlier, self.geometries = self.latest, self.geometries + 1
        self.latest = positions.copy(), gradient.copy()
        scale = largest(gradient)
        if self.earlier:
            step, change = positions - self.earlier[0], gradient - self.earlier[1]
            scale = min(scale, largest(change)) * self._firmness(step, change)
        return self.share * max(scale, self.tuning.least_of_fmax * self.fmax)

    def _firmness(self, step: Array, change: Array) -> float:
        """Below one if the curvature along the step, step . change, nearly vanishes."""
        enough = self.tuning.firm_cosine * np.linalg.norm(step) * np.linalg.norm(change)
        curvature = abs(np.vdot(step, change))
        return float(curvature / enough) if curvature < enough else 1.0
