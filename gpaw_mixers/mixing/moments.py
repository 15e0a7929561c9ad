"""Change the moments of single atoms in a collinear density."""

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.geometry import Radial
from gpaw_mixers.system.layout import Layout

# Bohr. Turning an atom's moment over turns the magnetisation out to this distance.
REACH = 6.0


def scale_moments(layout: Layout, density: Array, factors: Array) -> None:
    """In place, by one factor for each atom."""
    geometry = layout.geometry
    reach = [Radial(0, REACH, np.linspace(1, 0, 100)**8)]
    grids = np.zeros((2, *layout.shape))
    geometry.place([reach] * len(factors)).add(
        grids, np.array([factors, factors != 0], float)[:, geometry.own_atoms])
    layout.grids(density)[1] *= grids[0] / (grids[1] + 1e-9)
    density[1, layout.points:] *= factors.repeat(layout.atom_sizes)[layout.own_entries]
