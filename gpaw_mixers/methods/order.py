"""Which unstable modes lead out of the magnetic order that a run started from.

An antiferromagnet is often a saddle point on purpose: users subtract its energy from
the ferromagnet's. A mode may be followed downhill if it leaves the local moments
alone, lengthens them along their first directions, or scales them all alike.
"""

from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.tuning import OrderTuning

# An initial moment below this share of the largest gives its atom no direction.
NO_DIRECTION = 0.02
# A moment below this share of the largest may be only induced by its neighbours.
INDUCED = 0.1


@dataclass(frozen=True)
class Order:
    """Moments are arrays [atom, axis], in Bohr magnetons."""

    initial: Array
    current: Array
    magnetisation: float  # the norm of the current one, in the mixer's metric
    tuning: OrderTuning = OrderTuning()

    @property
    def turned_over(self) -> bool:
        """Whether a moment that was among the large ones now points the other way."""
        first, now = (np.linalg.norm(each, axis=1)
                      for each in (self.initial, self.current))
        along = (self.initial * self.current).sum(axis=1)
        large = first > first.max() / 2
        return bool((along < -INDUCED * first * now.max())[large].any())

    def is_left_by(self, change: Array, length: float) -> bool:
        """``change`` is what a step of this ``length`` does to the moments."""
        size, current = np.linalg.norm(change), np.linalg.norm(self.current)
        if size * self.magnetisation <= self.tuning.moment_share * current * length:
            return False
        lengths = np.linalg.norm(self.initial, axis=1)
        directed = lengths > NO_DIRECTION * lengths.max()
        if not directed.any():
            return True
        if (change * self.current).sum() < -self.tuning.alike * size * current:
            return False
        axes = self.initial[directed] / lengths[directed, None]
        growth = np.maximum((change[directed] * axes).sum(axis=1), 0.0)
        harm = np.linalg.norm(change[directed] - growth[:, None] * axes)
        return bool(np.linalg.norm(growth) < max(harm / self.tuning.harmless,
                                                 self.tuning.growth_share * size))
