"""A state's energy, moments and occupations, and whether two states are the same."""

from dataclasses import dataclass, field

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import MAGNETIC, NO_MOMENT, own
from gpaw_mixers.methods.sameness import difference
from gpaw_mixers.screening.shell import is_part_filled
from gpaw_mixers.support.scales import RIVAL_FILLING, WIDE_GAP

# eV per site. A grid or k-points that lack the crystal's symmetry move a state's
# energy by up to this much when a run drops that symmetry.
GRID_ENERGY = 5e-3
LARGEST_SHELL = 7


@dataclass
class ShellOccupations:
    """The occupation matrices of one atom's d or f shell."""

    atom: int
    hubbard: bool
    open_in_the_atom: bool
    occupations: list[list[list[float]]]  # [spin, m, m']; one spin if they are paired

    @property
    def matrices(self) -> Array:
        return np.array(self.occupations)


@dataclass
class StateSummary:
    """A state, as far as a search tells states apart."""

    energy: float  # eV
    gap: float
    moment: float  # Bohr magnetons
    moments: list[float]
    itinerant: bool  # a metal with k-points
    shells: list[ShellOccupations] = field(default_factory=list)
    density: str = ''  # see ``seeding``

    @property
    def open_shells(self) -> list[ShellOccupations]:
        insulates = self.gap > WIDE_GAP
        return [shell for shell in self.shells
                if is_part_filled(shell.matrices, insulates)
                or shell.open_in_the_atom and not insulates]

    @property
    def localised_shells(self) -> list[ShellOccupations]:
        """The shells that can be filled in several ways, unlike a metal's d bands."""
        return [shell for shell in self.open_shells if not self.itinerant
                or shell.hubbard or len(shell.occupations[0]) == LARGEST_SHELL]

    @property
    def magnetic(self) -> Array:
        """By atom: it has a moment of its own."""
        sizes = np.abs(self.moments)
        return own(sizes) & (sizes > MAGNETIC)

    @property
    def has_rivals(self) -> bool:
        return self.gap <= WIDE_GAP or bool(self.open_shells)

    @property
    def sites(self) -> int:
        """The number of atoms with an open shell or a moment; at least one."""
        return max(len(self.open_shells), int(self.magnetic.sum()), 1)

    def has_filling_of(self, other: 'StateSummary') -> bool:
        """Whether each localised shell fills the same orbitals, up or down."""
        theirs = {shell.atom: shell.matrices for shell in other.shells}
        return all(min(abs(shell.matrices[::way] - theirs[shell.atom]).max()
                       for way in (1, -1)) < RIVAL_FILLING
                   for shell in self.localised_shells)

    def features(self, flipped: bool = False) -> Array:
        """Each atom's moment, and its natural occupations by spin."""
        natural = np.zeros((len(self.moments), 2, LARGEST_SHELL))
        for shell in self.shells:
            values = np.linalg.eigvalsh(shell.matrices)
            natural[shell.atom, :, :values.shape[1]] = values
        sign = -1 if flipped else 1
        return np.column_stack([sign * np.array(self.moments),
                                natural[:, ::sign].reshape(len(natural), -1)])

    def is_like(self, other: 'StateSummary', images: Array,
                uncertainty: float = 0.0) -> bool:
        """``images`` are the structure's maps of its atoms, by symmetry."""
        apart = abs(self.energy - other.energy) + uncertainty
        moment = abs(self.moment) - abs(other.moment)
        if difference(0.0, moment, self.sites):
            return False
        if difference(apart, moment, self.sites):
            return apart < GRID_ENERGY * self.sites and self._fills_like(other)
        features = self.features()
        return any(abs(features[image] - theirs).max() < NO_MOMENT
                   for theirs in map(other.features, (False, True)) for image in images)

    def _fills_like(self, other: 'StateSummary') -> bool:
        """Whether the same orbitals are filled, and not only as many."""
        return bool(self.shells) and any(
            abs(self.features() - other.features(sign < 0)).max() < NO_MOMENT
            and all(abs(a.matrices - b.matrices[::sign]).max() < NO_MOMENT
                    for a, b in zip(self.shells, other.shells, strict=True))
            for sign in (1, -1))
