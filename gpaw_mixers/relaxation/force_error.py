"""How far the corrected forces of an iteration may be from the converged ones."""

import math
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.relaxation.needs import largest
from gpaw_mixers.relaxation.tuning import FollowingTuning
from gpaw_mixers.support.scales import FAR

MOST_MISJUDGED = 2  # the true error stays below so many times its estimate


@dataclass(frozen=True)
class Lag:
    """The errors of one iteration."""

    residual: float        # of its smooth density, per electron
    states: float          # eV: the root of their mean |R|^2
    electrons_per_atom: float
    spheres: Array         # eV, for each atom: the sum of |dD_ij H_ij|
    moments: Array         # of its output, a vector for each atom
    input_moments: Array
    volts: float = 0.0  # by which an electrode misses its set potential


class ForceError:
    """The estimates for one calculator, which learn along its path. They are in eV/Å.

    ``cell_scale`` turns the virial per atom into a force on the cell, if that moves.
    ``weight`` is the calculator's in a sum.
    """

    def __init__(self, tuning: FollowingTuning, cell_scale: float = 0.0,
                 weight: float = 1.0) -> None:
        self.tuning, self.cell_scale, self.weight = tuning, cell_scale, weight
        self.with_stress = cell_scale > 0
        self.sensitivity = 0.0  # the correction per unit of the residual
        self.moments: Array | None = None  # at the last geometry
        self.is_turning = False  # they are far from those, in the present run

    @property
    def is_first(self) -> bool:
        return self.moments is None

    def allows_rest(self, last_residual: float, has_states: bool) -> bool:
        """The first run settles a magnet's state, and finds any missed level."""
        if self.is_first:
            return not has_states and last_residual < FAR
        return not self.is_turning

    def expected(self, progress: Lag) -> float:
        """Before the correction is known. It is infinite if the run must go on."""
        tuning = self.tuning
        if not progress.residual < FAR or largest(
                progress.moments - progress.input_moments) > tuning.moment_lag:
            return math.inf
        if self.moments is not None:
            self.is_turning = (largest(progress.moments - self.moments)
                               > tuning.moment_step)
        return math.inf if self.is_turning else self._error(
            progress, self.sensitivity * progress.residual)

    def measured(self, progress: Lag, correction: float) -> float:
        ratio = correction / (progress.residual or 1.0)
        self.sensitivity = math.sqrt(ratio * (self.sensitivity or ratio))
        return self._error(progress, correction)

    def of_parts(self, force: float, virial: float) -> float:
        return self.weight * max(force, self.cell_scale * virial)

    def _error(self, progress: Lag, correction: float) -> float:
        tuning = self.tuning
        virial = max(
            tuning.virial_energy * progress.electrons_per_atom * progress.residual,
            tuning.virial_per_sphere * progress.spheres.mean())
        force = math.hypot(tuning.left_over * correction,
                           tuning.force_per_residual * progress.residual,
                           progress.spheres.max() / tuning.sphere_length)
        return self.weight * math.hypot(
            max(force, self.cell_scale * virial),
            progress.states / tuning.states_length,
            tuning.force_per_volt * progress.volts)

    def note_moments(self, moments: Array) -> None:
        self.moments, self.is_turning = np.array(moments), False
