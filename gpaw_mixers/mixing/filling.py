"""Keep symmetry from trapping a +U shell with half-filled orbitals.

Where the crystal field hardly splits two sets of orbitals, Hubbard's U drives them
apart in whichever direction the first steps happen to err. In CoO one direction fills
a pair of orbitals with two electrons. The other fills a single orbital, and leaves one
electron to the pair, which symmetry keeps half filled: that costs about U/4. A run
that has slid into the second filling is moved to the first.
"""

from itertools import permutations, product

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.shells import Shells
from gpaw_mixers.support.scales import EQUAL_OCCUPATION, RIVAL_FILLING
from gpaw_mixers.system.layout import Layout, spin_transform

# Orbitals whose occupations in the first output differ by less than 0.15 are hardly
# split by the crystal field. Once they differ by 0.35, U has driven them apart.
UNDECIDED, DECIDED = 0.15, 0.35
# The occupations of an empty and of a full orbital, with what bonds add and take.
EMPTY, FULL = 0.08, 0.97
# An orbital that is further than this from both is part-filled.
WHOLE = 0.2


def whole_filling(now: Array, first: Array) -> Array | None:
    """The change that frees one spin's occupation matrix; None if it is not trapped.

    ``first`` is that matrix in the run's first output.
    """
    values, orbitals = np.linalg.eigh(now)
    early = np.einsum('mi,mn,ni->i', orbitals, first, orbitals)
    multiplets = np.split(np.arange(len(values)),
                          np.flatnonzero(np.diff(values) > EQUAL_OCCUPATION) + 1)
    for shared, other in permutations(multiplets, 2):
        a, b = shared[0], other[0]
        if not (len(shared) > 1 and EMPTY + WHOLE < values[a] < FULL - WHOLE
                and abs(early[a] - early[b]) < UNDECIDED
                and abs(values[a] - values[b]) > DECIDED):
            continue
        full, empty = (shared, other) if values[b] > values[a] else (other, shared)
        change = np.zeros_like(values)
        change[full], change[empty] = FULL - values[full], EMPTY - values[empty]
        if abs(change.sum()) < WHOLE:  # the electrons fit
            change[full] -= change.sum() / len(full)
            return np.asarray(orbitals * change @ orbitals.T)
    return None


def first_filling(now: Array, first: Array) -> Array | None:
    """The change that ranks a shell's orbitals [spin, m, m'] as ``first`` does.

    The occupations keep their values. None if the shell has that filling already.
    """
    (values, orbitals), (ranks, early) = np.linalg.eigh(now), np.linalg.eigh(first)
    filling = np.empty(values.size)
    filling[ranks.ravel().argsort()] = np.sort(values, axis=None)
    change = early * filling.reshape(values.shape)[:, None] @ early.swapaxes(1, 2) - now
    moved = np.einsum('smi,smn,sni->si', orbitals, change, orbitals)
    return np.asarray(change) if abs(moved).max() > RIVAL_FILLING else None


class Filling:
    """A watch over one run's +U shells, which refills each spin at most once."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.shells = layout, Shells(layout)
        self.first: Array | None = None
        self.hubbard = [i for i, shell in enumerate(self.shells.members)
                        if shell.waves.hubbard.get(shell.momentum, 0.0) > 0
                        and layout.components < 4]
        self.watched = list(product(range(layout.components), self.hubbard))
        self.has_refilled = False

    def _occupations(self, density: Array) -> Array:
        """[spin, shell, m, m']"""
        return self.layout.space.agree(spin_transform(
            self.shells.occupations(self.layout.all_matrices(density)), 1.0) / 2)

    def refill(self, proposal: Array, output: Array) -> list[int]:
        """Free the proposal's trapped shells, in place, and return their atoms."""
        if not self.watched:
            return []
        if self.first is None:
            self.first = self._occupations(output)
        now = self._occupations(proposal)
        change, atoms = np.zeros_like(now), set()
        for spin, i in list(self.watched):
            m = len(self.shells.members[i].projector)
            block = np.s_[spin, i, :m, :m]
            if (found := whole_filling(now[block], self.first[block])) is not None:
                change[block] = found
                atoms.add(self.shells.atoms[i])
                self.watched.remove((spin, i))
        if atoms:
            self._add(proposal, change)
            self.has_refilled = True
        return sorted(atoms)

    def _add(self, density: Array, change: Array) -> None:
        self.shells.add(density, spin_transform(change, 1.0) * (3 - len(change)))

    def restore_first(self, density: Array) -> list[int]:
        """Fill the shells as the first output did, in place; return those atoms."""
        if self.first is None or self.has_refilled:  # that filling was a trap
            return []
        now = self._occupations(density)
        change, atoms = np.zeros_like(now), []
        for i in self.hubbard:
            m = len(self.shells.members[i].projector)
            block = np.s_[:, i, :m, :m]
            if (found := first_filling(now[block], self.first[block])) is not None:
                change[block] = found
                atoms.append(self.shells.atoms[i])
        if atoms:
            self._add(density, change)
        return atoms
