"""Bands that touch at the Fermi energy under exact exchange, as graphene's do at K.

Exact exchange can part them, the more so the fewer the k-points. That gap is an
artefact which breaks the crystal's symmetry, so the user must hear of it.
"""

from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.hybrids.holes import touching_levels
from gpaw_mixers.system.bands import Bands

# eV. Touching levels that end further apart have parted.
PARTED = 0.05


class Touching:
    """A watch over the sets of levels that touch in a run's first output."""

    def __init__(self) -> None:
        self.sets: list[Any] | None = None

    def remark(self, bands: Bands, is_done: bool) -> str:
        self.sets = self.sets or touching_levels(bands)
        widest = np.array([max((np.ptp(energies[levels]) for energies, sets
                                in zip(bands.energies, self.sets, strict=True)
                                for levels in sets), default=0.0)])
        bands.comm.max(widest)
        if not (is_done and (gap := widest[0] * Ha) > PARTED):
            return ''
        return ('the symmetry broke: exact exchange has parted levels that were equal '
                f'at the Fermi energy, by {gap:.1f} eV')
