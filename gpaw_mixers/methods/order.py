"""Which unstable modes lead out of the magnetic order that a run started from.

An antiferromagnet is often a saddle point on purpose: users subtract its energy from
the ferromagnet's. A mode may be followed downhill if it leaves the local moments
alone, lengthens them along their first directions, or scales them all alike.
"""

from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.tuning import OrderTuning

# An initial moment below this share of the largest gives its atom no direction.
NO_DIRECTION = 0.02
# A moment below this share of the largest may be only induced by its neighbours. So is
# the 0.6 that pymatgen gives a ligand beside an ion of 5.
INDUCED = 0.12
# Bohr magnetons, within an atom's sphere. A start below the first has no moment, and an
# end below the second. An initial one below the third may be just a ligand's seed.
NO_SEED, NO_MOMENT, INTENDED = 1e-3, 0.05, 1.5
MAGNETIC = 0.2  # an atom with less has no part in an order, and no open shell
# The spin states of a shell differ by two, so a start within one Bohr magneton of an
# earlier run's moments would end in that run's state.
SPIN_STEP = 1.0
# The cosine below which a moment has turned: about 25 degrees.
SAME_DIRECTION = 0.9
PAIRED_ATOMS = 2000  # at most, since each is compared with each


def meant(sizes: Array) -> Array:
    """By atom: a moment of this size is more than a ligand's."""
    return np.asarray(sizes > min(INTENDED, sizes.max(initial=0.0) / 2))


def own(sizes: Array) -> Array:
    """By atom: a moment of this size is the atom's own, and not an induced one."""
    return np.asarray(sizes > max(NO_MOMENT, INDUCED * sizes.max(initial=0.0)))


class Fate:
    """What has become of a magnetic order: the one rule for whether it has held.

    Moments are arrays [atom, axis]. Only the atoms in ``asked`` belong to the order.
    """

    def __init__(self, initial: Array, reached: Array, asked: Array) -> None:
        first, last = (np.linalg.norm(each, axis=1) for each in (initial, reached))
        self.vanished = asked & (last < np.minimum(NO_MOMENT, INDUCED * first))
        kept = asked & (last > NO_MOMENT)
        self.before, self.after = (moments[kept] / sizes[kept, None] for moments, sizes
                                   in ((initial, first), (reached, last)))
        self.turned = kept.copy()
        self.turned[kept] = (self.before * self.after).sum(axis=1) < SAME_DIRECTION

    @property
    def reordered(self) -> bool:
        """Whether moments have turned against each other, and not all together."""
        before, after = self.before[:PAIRED_ATOMS], self.after[:PAIRED_ATOMS]
        return bool(self.turned.any() and abs(before @ before.T - after @ after.T).max()
                    > 1 - SAME_DIRECTION)

    @property
    def holds(self) -> bool:
        return not (self.vanished.any() or self.reordered)


def fate_of_start(initial: Array, reached: Array) -> Fate:
    """For a calculator's initial moments. A small one counts if it grows to its own."""
    first, last = (np.linalg.norm(each, axis=1) for each in (initial, reached))
    grown = own(last) & (first > NO_DIRECTION * first.max(initial=0.0))
    return Fate(initial, reached, (meant(first) | grown) & (first > NO_SEED))


def continues(initial: Array, reached: Array, same_physics: bool) -> bool:
    """Whether a run from the ``reached`` moments should end as one from the initial.

    A lost order does not come back by itself. Nor does a high spin, if a functional
    that favours it starts from the low spin of another.
    """
    first, last = (np.linalg.norm(each, axis=1) for each in (initial, reached))
    if first.max(initial=0.0) < NO_SEED:
        return bool(last.max(initial=0.0) < NO_SEED)
    fate = fate_of_start(initial, reached)
    return bool(fate.holds and not fate.turned.any() and (
        same_physics or (abs(last - first) < SPIN_STEP)[meant(first)].all()))


@dataclass(frozen=True)
class Order:
    """The order that a run must keep, and its moments now: [atom, axis]."""

    initial: Array
    current: Array
    magnetisation: float  # the norm of the current one, in the mixer's metric
    tuning: OrderTuning = OrderTuning()

    @property
    def turned_over(self) -> bool:
        return fate_of_start(self.initial, self.current).reordered

    def is_left_by(self, change: Array, length: float) -> bool:
        """``change`` is what a step of this ``length`` does to the moments."""
        lengths, now = (np.linalg.norm(each, axis=1)
                        for each in (self.initial, self.current))
        if lengths.max() >= NO_SEED and now.max() < NO_MOMENT:
            return False  # the order is lost already
        directed = lengths > NO_DIRECTION * lengths.max()
        # A small seed that has sunk to an induced moment has no direction left to keep.
        faded = directed & ~meant(lengths) & (
            (self.initial * self.current).sum(axis=1) < INDUCED * lengths * now.max())
        change, directed = change * ~faded[:, None], directed & ~faded
        size, current = np.linalg.norm(change), np.linalg.norm(self.current)
        if size * self.magnetisation <= self.tuning.moment_share * current * length:
            return False
        if not directed.any():
            return True
        if (change * self.current).sum() < -SAME_DIRECTION * size * current:
            return False
        axes = self.initial[directed] / lengths[directed, None]
        growth = np.maximum((change[directed] * axes).sum(axis=1), 0.0)
        harm = np.linalg.norm(change[directed] - growth[:, None] * axes)
        harmless = self.tuning.harmless
        least = max(harm / harmless, (1 - harmless) * size)
        return bool(np.linalg.norm(growth) < least)
