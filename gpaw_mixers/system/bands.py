"""The levels of a calculation, and their occupations."""

from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.parallel import Communicator
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.scales import EQUAL_OCCUPATION

# Hartree. With a fixed moment, a full or empty spin has an infinite Fermi level.
FARTHEST_LEVEL = 100.0


def lacks_fermi_level(fermi_levels: Array | None) -> bool:
    """Whether the occupations are prescribed."""
    return fermi_levels is not None and not np.isfinite(fermi_levels).any()


def relative_levels(energies: Array, fermi_levels: Array, spin: int) -> Array:
    level = fermi_levels[spin if len(fermi_levels) > 1 else 0]
    return np.asarray(energies - np.clip(level, -FARTHEST_LEVEL, FARTHEST_LEVEL))


@dataclass
class Bands:
    """This rank's k-points and spins. Energies are in hartree."""

    energies: list[Array]     # from the Fermi level
    occupations: list[Array]  # between 0 and 1
    weights: list[float]      # electrons in a full band
    spins: list[int]
    comm: Communicator        # over the ranks with other states
    fixed_moment: bool
    has_highest: bool = True  # False on a rank with the lower bands only

    def total(self, parts: Array) -> Array:
        self.comm.sum(parts)
        return parts

    def gap(self) -> float | None:
        """Between the levels around the Fermi energy; None if a side is empty."""
        e = np.concatenate(self.energies)
        edges = np.array([e.max(where=e <= 0, initial=-np.inf),
                          -e.min(where=e > 0, initial=np.inf)], dtype=float)
        self.comm.max(edges)
        return float(-edges.sum()) if np.isfinite(edges).all() else None

    def are_whole(self, tolerance: float) -> bool:
        """Whether each band is full at all k-points of its spin, or empty at all."""
        extremes = np.zeros((2, 2, len(self.occupations[0])))  # of f and of 1 - f
        for spin, f in zip(self.spins, self.occupations, strict=True):
            extremes[:, spin] = np.maximum(extremes[:, spin], np.abs([f, 1 - f]))
        self.comm.max(extremes)
        return bool(extremes.min(axis=0).max() < tolerance)

    def top_occupation(self) -> float:
        top = np.array([max(f[-1] for f in self.occupations) * self.has_highest], float)
        self.comm.max(top)
        return float(top[0])

    def smearing(self) -> float:
        """The Fermi-Dirac width that fits the occupations; 0 if all are whole."""
        e, f = np.concatenate(self.energies), np.concatenate(self.occupations)
        partial = (f > EQUAL_OCCUPATION) & (f < 1 - EQUAL_OCCUPATION)
        e, f = e[partial], f[partial]
        weight, logit = f * (1 - f), np.log(1 / f - 1)
        above, below = self.total(
            np.array([weight @ (e * logit), weight @ logit**2]))
        return max(float(above / below), 0.0) if below > 1e-8 else 0.0
