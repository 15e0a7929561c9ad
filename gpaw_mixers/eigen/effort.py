"""How hard to work on each band: occupation |R|^2 <= (share x next residual)^2.

R is a band's residual in hartree, and the density's is per electron. DFTK takes a
share of 0.2 and Quantum ESPRESSO one of about 0.1, both of the last residual.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.eigen.refinement import Goal
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.tuning import EigensolverTuning

# A band with more electrons than this is refined in every iteration. Otherwise the
# mixer would converge to the density of states that no longer follow the potential.
OCCUPIED = 0.01
# At a fixed density the steps aim at this share of the allowed |R|^2, so that their
# estimate's error seldom calls for another pass.
AIM = 0.5


@dataclass(frozen=True)
class Tolerances:
    """The user's criteria, in the eigensolver's terms."""

    density: float           # electrons per electron
    square: float            # hartree^2: the |R|^2 per band that meets 'eigenstates'
    ends_with_density: bool  # no criterion watches the forces or the eigenvalues


class Effort:
    """It follows the density's residual through one SCF run after another."""

    def __init__(self, tuning: EigensolverTuning) -> None:
        self.tuning = tuning
        self.residual = math.inf
        self.square: float | None = None  # the goal; None in a run's first iteration
        self.last = False                 # GPAW will end the run on this iteration
        self.enough = 0.0                 # the |R|^2 with which it may end on this one
        self.fixed = False                # the potential stands still
        self.iteration = 0
        self.settled = False              # the levels are near their last places
        self.warm = False                 # the first density is nearly converged

    @property
    def starts_warm(self) -> bool:
        return self.warm and self.square is None

    @property
    def first_square(self) -> float:
        """A run's first iteration refines again and again, down to this mean |R|^2."""
        return self.tuning.warm_square if self.warm else self.tuning.cold_square

    def follow(self, residual: float | None, limits: Tolerances, bands: int) -> None:
        """``residual`` is inf at first, and None at a fixed density.

        ``bands`` counts those of all k-points.
        """
        tuning = self.tuning
        previous, self.residual = self.residual, residual or 0.0
        self.last, self.fixed = False, residual is None
        self.enough = limits.square if self.residual < limits.density else 0.0
        self.iteration = 1 if residual == math.inf else self.iteration + 1
        self.settled = self.residual < max(tuning.probe_residual, limits.density)
        if residual is None:
            self.square = self.enough = min(limits.square, tuning.empty_square)
        elif residual == math.inf:
            self.square = None
        elif limits.ends_with_density and residual < limits.density <= previous:
            # No density is made from these states, so only their own criterion counts.
            self.square, self.last = min(residual**2, limits.square), True
        else:
            fall = min(max(residual / (previous or 1), tuning.fastest_fall), 1)
            expected = residual * fall
            enough = limits.ends_with_density and residual > limits.density
            share = float(np.clip(tuning.share_limits[1] * math.sqrt(
                bands / tuning.potential_in_bands), *tuning.share_limits))
            self.square = (share * max(expected, limits.density if enough else 0.0))**2
            if expected < limits.density:
                self.square = min(self.square, limits.square)

    def aim(self, mean_square: float) -> float:
        """The |R|^2 to reach in one refinement, from this weighted mean."""
        if self.square is None:
            return self.tuning.first_fall**2 * mean_square
        if self.fixed:
            return max(AIM * self.square, self.tuning.fixed_fall**2 * mean_square)
        return self.square

    def goal(self, weights: Array, mean_square: float) -> Goal:
        """For bands with these weights, whose weighted mean |R|^2 is now this."""
        tuning, square = self.tuning, self.aim(mean_square)
        steps = (tuning.most_first_steps if self.square is None and not self.warm else
                 tuning.most_fixed_steps if self.fixed else tuning.most_steps)
        # Users read empty levels that they did not ask for, such as a gap's upper edge.
        empty = max(tuning.empty_factor * square, tuning.empty_square * (not self.last))
        return Goal(np.minimum(max(square, 1e-30) / np.maximum(weights, 1e-30), empty),
                    (weights > OCCUPIED) & (not (self.last or self.fixed)), steps)

    def should_probe(self, mean_square: float, known_levels: bool) -> bool:
        """Whether to look for missed levels. An earlier run leaves known ones."""
        due = (self.settled or self.iteration % self.tuning.probe_period == 0
               or self.square is None and known_levels)
        return bool(due and (self.residual or mean_square < self.tuning.probe_square))
