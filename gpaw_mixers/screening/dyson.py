"""The screened potential of a charge: V = K (charge + chi V).

Herbst and Levitt, J. Phys.: Condens. Matter 33, 085503 (2021), take
chi V = -l (V - <V>), where l is a local density of states and <V> is the mean
of V weighted by l.

Across a gap, electrons move only as far as a state in it decays, 1/kappa with
kappa^2 = 2 gap. Giving the Coulomb kernel K that range makes the dielectric
constant 1 + 4 pi l / kappa^2, where a metal's has no limit.
"""

import numpy as np
from ase.units import Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import LongWaves
from gpaw_mixers.screening.base import Report
from gpaw_mixers.support.scales import WIDE_GAP

# The solve's relative error. The history needs a preconditioner that is this linear.
TOLERANCE = 1e-5
# That of a dipole layer's screened field, at most. It is a small difference of the bare
# field and the induced one.
FIELD_TOLERANCE = 1e-4
MAX_STEPS = 200  # a slab with wide vacuum takes tens


class DysonEquation:
    """The equation for one l. Charges, potentials and l are amplitudes of long waves.

    It is solved in the precision of l.
    """

    def __init__(self, waves: LongWaves, states: Array, report: Report,
                 dipole_axis: int | None = None, gap: float = 0.0,
                 tolerance: float = TOLERANCE) -> None:
        self.waves, self.report, self.tolerance = waves, report, tolerance
        self.states = waves.synthesise(states * (waves.taper > 0))
        self.total = float(self.states.sum())
        kappa2 = 2 * gap if gap > WIDE_GAP / Ha else 0.0
        self.coulomb = np.divide(4 * np.pi * waves.taper, waves.g2 + kappa2,
                                 out=np.zeros_like(states), where=waves.g2 > 0)
        self.field: Array | None = None
        if dipole_axis is not None and not kappa2:
            # A dipole layer adds (4 pi / volume) |z><z| to K.
            cell = waves.box.cell
            height = 1 / np.linalg.norm(np.linalg.inv(cell)[:, dipole_axis])
            z = height * (waves.points[dipole_axis] - 0.5)
            z = np.expand_dims(z, [c for c in range(3) if c != dipole_axis])
            self.field = waves.taper * waves.analyse(z * np.ones(waves.shape))
            self.screened_field = self.field + self._solve(
                self.response(self.field), min(tolerance, FIELD_TOLERANCE))
            self.induced_by_field = self.response(self.screened_field)

    def response(self, potential: Array) -> Array:
        if self.total <= 0:
            return np.zeros_like(potential)
        values = self.waves.synthesise(potential.astype(self.states.dtype, copy=False))
        values -= np.vdot(self.states, values) / self.total
        return -self.waves.analyse(self.states * values)

    def potential(self, charge: Array) -> Array:
        potential = self._solve(charge, self.tolerance)
        if self.field is None:
            return potential
        coupling = 4 * np.pi * self.waves.dv / self.waves.volume
        dipole = np.vdot(self.field, charge + self.response(potential))
        feedback = np.vdot(self.field, self.induced_by_field)
        strength = coupling * dipole / (1 - coupling * feedback)
        return potential + strength * self.screened_field

    def _solve(self, charge: Array, tolerance: float) -> Array:
        """Conjugate gradients on (1/K - chi) V = charge.

        With the preconditioner M = 1/(1/K + mean l), the product (1/K) p follows from
        a recurrence, so that K may be zero.
        """
        if self.total <= 0:
            return np.asarray(self.coulomb * charge)
        mean = self.total / self.waves.size
        kernel = self.coulomb / (1 + mean * self.coulomb)
        residual = charge.astype(kernel.dtype)
        potential, direction, source = np.zeros((3, *charge.shape), kernel.dtype)
        previous, target = np.inf, 0.0
        for step in range(MAX_STEPS):
            trial = kernel * residual
            size = float(np.vdot(residual, trial))
            if step == 0:
                target = tolerance**2 * size
            if not size > max(target, 0.0):
                return potential
            direction = trial + size / previous * direction
            source = residual - mean * trial + size / previous * source
            image = source - self.response(direction)
            curvature = float(np.vdot(direction, image))
            if not curvature > 0:
                break
            potential += size / curvature * direction
            residual -= size / curvature * image
            previous = size
        self.report("the screening's inner solve did not converge")
        return potential
