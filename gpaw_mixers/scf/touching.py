"""Bands that touch at the Fermi energy under exact exchange, as graphene's do at K.

Exact exchange can part them, the more so the fewer the k-points. That gap is an
artefact which breaks the crystal's symmetry, so the user must hear of it.
"""

import numpy as np

from gpaw_mixers.exchange.holes import touching_levels
from gpaw_mixers.system.bands import Bands


class Touching:
    """The sets of levels that touch in a run's first output."""

    def __init__(self, bands: Bands) -> None:
        self.sets = touching_levels(bands)

    def splitting(self, bands: Bands) -> float:
        """The widest that one of them is now, in hartree."""
        widest = np.array([max((np.ptp(energies[levels]) for energies, sets
                                in zip(bands.energies, self.sets, strict=True)
                                for levels in sets), default=0.0)])
        bands.comm.max(widest)
        return float(widest[0])
