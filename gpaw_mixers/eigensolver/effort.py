"""How hard to work on each band: occupation |R|^2 <= (share x next residual)^2.

R is a band's residual in hartree, and the density's is per electron. DFTK takes a
share of 0.2 and Quantum ESPRESSO one of about 0.1, both of the last residual.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpaw_mixers.eigensolver.refinement import RANDOM_STEPS, Goal
from gpaw_mixers.eigensolver.stages import Progress, Stage
from gpaw_mixers.eigensolver.tuning import EigensolverTuning
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.scales import FAR, OCCUPIED, PATIENCE

# At a fixed density the steps aim at this share of the allowed |R|^2, so that their
# estimate's error seldom calls for another pass.
AIM = 0.5
# The states are made orthonormal afresh once rounding is this share of the goal.
ROUNDING_SHARE = 0.03


@dataclass(frozen=True)
class Tolerances:
    """The criteria that end a run, in the eigensolver's terms."""

    density: float = 0.0  # electrons per electron
    square: float = 0.0   # hartree^2: the |R|^2 per band that meets 'eigenstates'
    ends_with_density: bool = False  # no criterion watches forces or eigenvalues
    loose: bool = False  # a relaxation may leave the run before it meets them
    needs_energy: bool = False  # and it may compare that iteration's energy

    def are_just_met(self, progress: Progress) -> bool:
        """Whether the density has met its criterion now, and the run may end on it."""
        return (self.ends_with_density and progress.residual is not None
                and progress.residual < self.density <= progress.previous)


@dataclass(frozen=True)
class Effort:
    """The goals of one iteration. ``bands`` counts those of all k-points."""

    stage: Stage
    progress: Progress
    limits: Tolerances
    bands: int
    tuning: EigensolverTuning

    @property
    def is_first(self) -> bool:
        return self.stage in (Stage.COLD, Stage.WARM, Stage.CARRIED)

    @property
    def fixed(self) -> bool:
        return self.stage is Stage.FIXED

    @property
    def is_rough(self) -> bool:
        """Whether single precision will do for all of it. No run ends on such a one."""
        residual, limit = self.progress.residual, self.limits.density
        if (residual is None or not residual > limit or self.limits.needs_energy
                or self.bands < self.tuning.least_rough_bands):
            return False
        if self.stage is Stage.CARRIED:  # the next residual may be as small as any
            return self.limits.loose or limit**2 > self.tuning.rough_square
        return (self.stage in (Stage.COLD, Stage.ORDINARY)
                and self.square > self.tuning.rough_square)

    @cached_property
    def square(self) -> float:
        """The weighted mean |R|^2 that the iteration must reach."""
        tuning, limits, residual = self.tuning, self.limits, self.progress.residual
        if residual is None:
            return min(limits.square, tuning.empty_square)
        if self.is_first:
            is_warm = self.stage is Stage.WARM
            return tuning.warm_square if is_warm else tuning.cold_square
        if self.stage is not Stage.ORDINARY:  # no density is made from these states
            return min(residual**2, limits.square)
        expected = residual * min(max(residual / (self.progress.previous or 1),
                                      tuning.fastest_fall), 1)
        enough = limits.ends_with_density and residual > limits.density
        share = float(np.clip(tuning.share_limits[1] * math.sqrt(
            self.bands / tuning.potential_in_bands), *tuning.share_limits))
        square = (share * max(expected, limits.density if enough else 0.0))**2
        return min(square, limits.square) if expected < limits.density else square

    @property
    def enough(self) -> float:
        """The |R|^2 with which the run may end on this iteration."""
        if (residual := self.progress.residual) is None:
            return self.square
        return self.limits.square if residual < self.limits.density else 0.0

    def aim(self, mean_square: float) -> float:
        """The |R|^2 to reach in one refinement, from this weighted mean."""
        if self.is_first:
            return self.tuning.first_fall**2 * mean_square
        if self.fixed:
            return max(AIM * self.square, self.tuning.fixed_fall**2 * mean_square)
        return self.square

    def is_spoilt_by(self, rounding: float, square: float) -> bool:
        return not self.is_first and rounding**2 > ROUNDING_SHARE**2 * square

    def goal(self, weights: Array, mean_square: float,
             is_crowded: bool = False) -> Goal:
        """For bands with these weights, whose weighted mean |R|^2 is now this."""
        tuning, square = self.tuning, self.aim(mean_square)
        closing = self.stage is Stage.CLOSING
        steps = (RANDOM_STEPS if self.stage in (Stage.COLD, Stage.CARRIED)
                 else tuning.most_fixed_steps if self.fixed else tuning.most_steps)
        if is_crowded and self.stage is Stage.ORDINARY:
            square, steps = tuning.crowded_share**2 * square, tuning.most_crowded_steps
        # Users read empty levels that they did not ask for, such as a gap's upper edge.
        empty = max(tuning.empty_factor * square, tuning.empty_square * (not closing))
        # Each occupied band takes a step, or the mixer would converge to the density of
        # states that no longer follow the potential.
        return Goal(np.minimum(max(square, 1e-30) / np.maximum(weights, 1e-30),
                               max(empty, 1e-30)),
                    (weights > OCCUPIED) & (not (closing or self.fixed)), steps)

    def should_probe(self, mean_square: float, known_levels: bool) -> bool:
        """Whether to look for missed levels: once the others are near their places.

        A run that never gets there is probed from time to time.
        """
        tuning, residual = self.tuning, self.progress.residual
        if self.stage is Stage.FINAL:
            return False
        if residual is None:
            return mean_square < tuning.probe_square
        if self.limits.loose and residual > self.limits.density:
            return False  # the relaxation's first and last runs look for them
        return (residual < max(FAR, self.limits.density)
                or self.progress.iteration % PATIENCE == 0
                or self.is_first and known_levels)
