"""Keep a magnet's sites equivalent, where GPAW's point group does not.

The start may be symmetric under s -> s + t or s -> t - s, for scaled positions s, with
or without a flip of the spins. Exact states would keep that symmetry, but where levels
are degenerate, the least noise in ours grows to whole tenths of a Bohr magneton. So
residuals and steps are averaged over these operations. They turn no orbital, and so
leave an open shell free to choose its filling.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import NO_DIRECTION, NO_MOMENT
from gpaw_mixers.mixing.guard import is_real
from gpaw_mixers.system.geometry import Geometry
from gpaw_mixers.system.layout import Layout

SAME_SITE = 1e-4    # bohr. Nobody moves an atom by so little to break a symmetry.
SAMPLED_ATOMS = 3   # they rule out nearly all false operations, and at little cost


@dataclass(frozen=True)
class Operation:
    """The map s -> hand s + shift, which multiplies the magnetisation by ``spin``."""

    hand: int
    shift: Array
    spin: int
    images: Array  # by atom


def operations(geometry: Geometry, moments: Array, hand: int) -> list[Operation]:
    """Those of this hand that keep the atoms and their moments [atom, axis]."""
    positions, periodic = geometry.positions, geometry.periodic
    numbers: dict[object, int] = {}
    kinds = np.array([numbers.setdefault(kind, len(numbers))
                      for kind in geometry.species])
    periods = np.where(periodic, 1.0, 9.0)  # no operation reaches around an open axis
    tree = KDTree(positions % periods % periods, boxsize=periods)
    reach = SAME_SITE / np.linalg.norm(geometry.box.cell, axis=1).max()
    shifts = positions[kinds == kinds[0]] - hand * positions[0]
    sampled = tree.query(hand * positions[-SAMPLED_ATOMS:] + shifts[:, None])[0]
    found = []
    for shift in shifts[sampled.max(axis=1) < reach]:
        distances, images = tree.query(hand * positions + shift)
        if distances.max() < reach and (kinds[images] == kinds).all():
            found += [Operation(hand, shift, spin, images) for spin in (1, -1)
                      if abs(moments[images] - spin * moments).max()
                      < NO_DIRECTION * abs(moments).max()]
    return found


class SiteSymmetry:
    """The mean of densities over a group of translations, and perhaps an inversion."""

    def __init__(self, layout: Layout, translations: list[Operation],
                 inversion: Operation | None) -> None:
        self.layout, self.translations, self.inversion = layout, translations, inversion
        box = layout.geometry.box
        self.own = (slice(None), *map(slice, box.start, box.end))
        self.frequencies = np.ix_(*(fft.fftfreq(n, 1 / n) for n in box.size[:2]),
                                  fft.rfftfreq(box.size[2], 1 / box.size[2]))
        # The waves of the charge, and of the magnetisation, that the translations keep
        sums = sum(np.multiply.outer([1, each.spin], self._phases(each.shift).real)
                   for each in translations)
        self.kept = np.asarray(sums / len(translations) > 0.5)[
            np.minimum(np.arange(layout.components), 1)]
        images = np.array([each.images for each in translations])
        self.first = self._entries(images.min(axis=0))  # of each orbit
        self.spins = np.repeat([translations[i].spin for i in images.argmin(axis=0)],
                               layout.atom_sizes)
        if inversion:
            self.opposite = self._entries(inversion.images)
            self.parities = np.concatenate([
                np.outer(kind.parities, kind.parities).ravel()
                for kind in layout.geometry.species
            ]).repeat(1 + layout.geometry.complex_matrices)

    @classmethod
    def of(cls, layout: Layout, moments: Array) -> 'SiteSymmetry | None':
        """None unless it relates two atoms that have moments."""
        if abs(moments).max(initial=0.0) < NO_MOMENT:
            return None
        translations, inversions = (operations(layout.geometry, moments, hand)
                                    for hand in (1, -1))
        magnetic = np.flatnonzero(np.linalg.norm(moments, axis=1) >= NO_MOMENT)
        orbits = np.min([each.images for each in translations], axis=0)
        # An inversion that only repeats the translations need not fit the grid.
        inversion = next((each for each in inversions[:1]
                          if (orbits[each.images] != orbits)[magnetic].any()), None)
        is_trivial = len(translations) == 1 and not inversion
        return None if is_trivial else cls(layout, translations, inversion)

    @property
    def fits_the_grid(self) -> bool:
        """Otherwise the grid itself makes the sites a little unlike."""
        shifts = self.layout.geometry.box.size * np.array(
            [each.shift for each in [*self.translations, self.inversion] if each])
        return bool(np.allclose(shifts, shifts.round(), atol=SAME_SITE))

    def _phases(self, shift: Array) -> Array:
        x, y, z = (np.exp(-2j * np.pi * t * g)
                   for t, g in zip(shift, self.frequencies, strict=True))
        return np.asarray(x * y * z)

    def _entries(self, images: Array) -> Array:
        """For each entry of all atoms' matrices, the same one of that atom's image."""
        sizes = self.layout.atom_sizes
        starts = sizes.cumsum() - sizes
        return np.asarray(np.arange(sizes.sum())
                          + (starts[images] - starts).repeat(sizes))

    def _flipped(self, matrices: Array, spins: Array | int) -> Array:
        """Time reversal turns the magnetisation, and conjugates complex matrices."""
        signs = np.ones_like(matrices)
        signs[1:] *= spins
        if self.layout.geometry.complex_matrices:
            signs[:, 1::2] *= np.broadcast_to(spins, signs.shape)[:, 1::2]
        return np.asarray(signs * matrices)

    def mean(self, rows: Array) -> Array:
        layout, inversion = self.layout, self.inversion
        size = layout.geometry.box.size
        whole = np.zeros((len(rows), *size))
        whole[self.own] = layout.grids(rows)
        waves = self.kept * fft.rfftn(layout.space.total(whole), axes=(1, 2, 3))
        sums = [np.bincount(self.first, row, len(row))[self.first]
                for row in self._flipped(layout.all_matrices(rows), self.spins)]
        matrices = self._flipped(np.array(sums) / len(self.translations), self.spins)
        if inversion:
            images = waves.conj() * self._phases(inversion.shift)
            images[1:] *= inversion.spin
            waves = (waves + images) / 2
            matrices = (matrices + self.parities * self._flipped(
                matrices[:, self.opposite], inversion.spin)) / 2
        grids = fft.irfftn(waves, tuple(size), axes=(1, 2, 3))[self.own]
        return np.hstack([grids.reshape(len(rows), -1),
                          matrices[:, layout.own_entries]])


class EquivalentSites:
    """A guard that holds a run's symmetry, until something real is seen to break it."""

    def __init__(self, symmetry: SiteSymmetry) -> None:
        self.symmetry, self.holds = symmetry, True
        self.last: Array | None = None  # the part of a residual that broke it

    def breaks(self, residual: Array) -> bool:
        """Make the residual symmetric, in place, unless the hold ends now."""
        layout, mean = self.symmetry.layout, self.symmetry.mean(residual)
        last, self.last = self.last, layout.compensated(residual - mean)
        whole, part, change = layout.space.agree(layout.space.total(np.array([
            abs(each).sum() for each in (layout.compensated(residual), self.last,
                                         self.last - (0 if last is None else last))])))
        self.holds = not is_real(part, whole, None if last is None else change)
        if self.holds:
            residual[:] = mean
        return not self.holds
