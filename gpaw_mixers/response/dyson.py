"""The screened potential of a charge: V = K (charge + chi V).

Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021), take
chi V = -l (V - <V>), where l is a local density of states and <V> is the mean
of V weighted by l.

Across a gap, electrons move only as far as a state in it decays, 1/kappa with
kappa^2 = 2 gap. Giving the Coulomb kernel K that range makes the dielectric
constant 1 + 4 pi l / kappa^2, where a metal's has no limit.
"""

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import LongWaves
from gpaw_mixers.response.screening import Report

# Hartree. A narrower gap may be a metal's, seen through too few k-points.
INSULATING_GAP = 0.04
# The solve's relative error. The history needs a preconditioner that is this linear.
TOLERANCE = 1e-5
MAX_STEPS = 200  # a slab with wide vacuum takes tens


class DysonEquation:
    """The equation for one l, on the long waves' grid."""

    def __init__(self, waves: LongWaves, states: Array, report: Report,
                 dipole_axis: int | None = None, gap: float = 0.0) -> None:
        self.waves = waves
        self.report = report
        self.states = waves.convolve(states, 1.0 * (waves.taper > 0))
        kappa2 = 2 * gap if gap > INSULATING_GAP else 0.0
        self.coulomb = np.divide(4 * np.pi * waves.taper, waves.g2 + kappa2,
                                 out=np.zeros_like(waves.g2),
                                 where=waves.g2 > 0)
        self.field: Array | None = None
        if dipole_axis is not None and not kappa2:
            # A dipole layer adds (4 pi / volume) |z><z| to K.
            cell = waves.box.cell
            height = 1 / np.linalg.norm(np.linalg.inv(cell)[:, dipole_axis])
            z = height * (waves.points[dipole_axis] - 0.5)
            z = np.expand_dims(z, [c for c in range(3) if c != dipole_axis])
            self.field = waves.convolve(np.broadcast_to(z, waves.shape).copy(),
                                        waves.taper)
            self.screened_field = self.field + self._solve(
                self.response(self.field), TOLERANCE)

    def response(self, potential: Array) -> Array:
        states = self.states
        total = states.sum()
        if total <= 0:
            return np.zeros_like(potential)
        return -states * (potential - np.vdot(states, potential) / total)

    def potential(self, charge: Array, tolerance: float = TOLERANCE) -> Array:
        potential = self._solve(charge, tolerance)
        if self.field is None:
            return potential
        coupling = 4 * np.pi * self.waves.dv / self.waves.volume
        dipole = np.vdot(self.field, charge + self.response(potential))
        feedback = np.vdot(self.field, self.response(self.screened_field))
        strength = coupling * dipole / (1 - coupling * feedback)
        return potential + strength * self.screened_field

    def _solve(self, charge: Array, tolerance: float) -> Array:
        """Conjugate gradients on (1/K - chi) V = charge.

        With the preconditioner M = 1/(1/K + mean l), the product (1/K) p
        follows from a recurrence, so that a step takes one convolution.
        """
        if not self.states.any():
            return self.waves.convolve(charge, self.coulomb)
        mean = max(float(self.states.mean()), 0.0)
        kernel = self.coulomb / (1 + mean * self.coulomb)
        residual = charge.copy()
        potential, direction, source = np.zeros((3, *charge.shape))
        previous, target = np.inf, 0.0
        for step in range(MAX_STEPS):
            trial = self.waves.convolve(residual, kernel)
            size = float(np.vdot(residual, trial))
            if step == 0:
                target = tolerance**2 * size
            if not size > max(target, 0.0):
                return potential
            direction = trial + size / previous * direction
            source = residual - mean * trial + size / previous * source
            image = source - self.response(direction)
            curvature = np.vdot(direction, image)
            if not curvature > 0:
                break
            potential += size / curvature * direction
            residual -= size / curvature * image
            previous = size
        self.report("the screening's inner solve did not converge")
        return potential
