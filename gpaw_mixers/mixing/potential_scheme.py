"""Mixing of potentials.

The Coulomb potential is linear in the density, so mixing it is mixing the
density that makes it. A vector therefore has three blocks: that density, the
exchange-correlation potential, and their total potential, which alone enters
the inner products.
"""

import numpy as np

from gpaw_mixers.linalg.parallel import DistributedSpace
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.screening.base import Screening
from gpaw_mixers.system.host import Field, Host, Potentials
from gpaw_mixers.system.layout import Layout

DENSITY, XC, TOTAL = range(3)


class PotentialSpace(DistributedSpace):
    """Potentials, in the metric of the mixer."""

    def __init__(self, layout: Layout, weights: Array) -> None:
        super().__init__(3 * layout.space.size, layout.geometry.decomposition)
        self.layout = layout
        self.weights = weights[:, None] * layout.dv

    def dual(self, vector: Array) -> Array:
        blocks = vector.reshape(3, self.layout.components, -1)
        image = np.zeros_like(blocks)
        smooth = np.s_[TOTAL, :, :self.layout.points]
        image[smooth] = self.weights * blocks[smooth]
        return image.ravel()


class PotentialScheme:
    """The mixing of the potential in one SCF run, in rows like the density's."""

    def __init__(self, plan: Plan, layout: Layout,
                 screening: Screening | None) -> None:
        self.layout = layout
        self.screening = screening
        weights, self.scales = plan.weights_and_scales(np.arange(layout.components) > 0)
        self.xc_scale = plan.xc_scale
        self.methods = [plan.start(PotentialSpace(layout, weights))]
        self.applied: Array | None = None  # the XC and total blocks in use
        self.mismatch = 0.0

    def _as_rows(self, potential: Field) -> Array:
        rows = self.layout.pack(potential)
        return rows / 2 if len(rows) == 2 else rows

    def _blocks(self, potentials: Potentials) -> Array:
        total = self._as_rows(potentials.total())
        return np.array([self._as_rows(potentials.exchange_correlation()), total])

    def _precondition(self, vector: Array) -> Array:
        blocks = vector.reshape(3, self.layout.components, -1)
        result = self.scales[:, None] * blocks
        if self.screening is not None:
            result[DENSITY] = self.screening.apply(blocks[DENSITY], self.scales)
        result[TOTAL] += (self.xc_scale - 1) * result[XC]
        result[XC] *= self.xc_scale
        return result.ravel()

    def step(self, x: Array, f: Array, host: Host) -> Array:
        layout = self.layout
        output = self._blocks(host.potentials())
        if self.applied is None:
            host.write(layout.unpack(x))
            self.applied = self._blocks(host.potentials())
        residual = output - self.applied
        # Equal densities alone leave the XC potential free to be wrong. Its
        # error times the density, over one hartree, is a number of electrons.
        smooth = np.s_[:, :layout.points]
        weighted = abs(residual[0][smooth]) @ abs((x + f)[smooth][0])
        atomic = abs(residual[0] * (x + f))[:, layout.points:].sum()
        self.mismatch = float(layout.space.agree(layout.space.total(
            np.array([weighted.sum() * layout.dv + atomic])))[0])
        proposal = self.methods[0].step(
            np.array([x, *self.applied]).ravel(),
            np.array([f, *residual]).ravel(), self._precondition)
        density, self.xc, _ = proposal.reshape(3, *x.shape)
        return density.copy()

    def finish(self, host: Host) -> float:
        """Have the host's next potential take the mixed XC part."""
        layout, potentials = self.layout, host.potentials()
        change = self.xc - self._as_rows(potentials.exchange_correlation())

        def with_mixed_xc(potential: Field) -> Field:
            total = change + self._as_rows(potential)
            self.applied = np.array([self.xc, total])
            return layout.unpack(total * 2 if len(total) == 2 else total)

        valence = layout.pack(host.read())
        valence[0, :layout.points] -= host.core().ravel()
        valence[:, :layout.points] *= layout.dv
        (energy,) = layout.space.total(np.array([np.vdot(valence, change)]))
        potentials.amend_next(with_mixed_xc, float(energy))
        return self.mismatch
