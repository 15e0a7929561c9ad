"""At a fixed density, each k-point starts from the nearest one that is finished."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.gpaw_transfer import copy_periodic_parts
from gpaw_mixers.seam.wave_functions import set_projections


def from_neighbours(k_points: list[Any], reach: float) -> Iterator[int]:
    """Give each its start, and yield its index. The caller then converges it.

    The order is that of Prim's spanning tree. ``reach`` is in 1/bohr: a k-point with
    no neighbour within it keeps GPAW's start.
    """
    vectors = np.array([2 * np.pi * wfs.kpt_c @ wfs.psit_nX.desc.icell
                        for wfs in k_points])
    spins = np.array([wfs.spin for wfs in k_points])
    distances, nearest = np.full(len(spins), np.inf), np.zeros(len(spins), int)
    left = np.arange(len(spins))
    while len(left):
        u = int(left[distances[left].argmin()])
        left = left[left != u]
        if distances[u] < reach:
            copy_periodic_parts(k_points[nearest[u]], k_points[u])
            k_points[u].eig_n = k_points[nearest[u]].eig_n.copy()
            set_projections(k_points[u], None)
        yield u
        new = np.linalg.norm(vectors - vectors[u], axis=1)
        nearer = (new < distances) & (spins == spins[u])
        distances[nearer], nearest[nearer] = new[nearer], u
