"""Keep a hybrid from sharing a hole evenly between equal orbitals.

Exact exchange lowers a level as it fills. So equal, part-filled levels are mostly a
saddle point: in OH it lies 1 eV above the state with one of them full. GPAW's solvers
drift off it through their errors, and accurate ones would converge on it. Where the
even filling is stable, as in a metal, the run returns to it.
"""

import numpy as np
from scipy.linalg import qr

from gpaw_mixers.linalg.space import Array

# Occupations that differ by less count as equal, also to 0 or 1. One hole in seven f
# orbitals still counts as part-filled.
EQUAL = 0.1
# The factor in int |psi|^4 by which a bond must beat an axis. For an atom's p
# orbitals the grid gives up to 1.04, and the bonds of a tetrahedron give 1.35 or more.
MORE_LOCALISED = 1.15


def shared_levels(occupations: Array) -> list[Array]:
    """The indices of each set of equal, part-filled levels."""
    partial = np.flatnonzero(abs(occupations - 0.5) < 0.5 - EQUAL)
    apart = (np.diff(partial) > 1) | (abs(np.diff(occupations[partial])) > EQUAL)
    return [levels for levels in np.split(partial, np.flatnonzero(apart) + 1)
            if len(levels) > 1]


def unshared(occupations: Array) -> Array:
    """Give the electrons of one such set to its first levels."""
    return np.asarray((occupations.sum() - np.arange(len(occupations))).clip(0, 1))


def directions(occupations: Array, orbitals: Array, anisotropy: Array) -> Array:
    """The rotation of one set's orbitals [level, point] that suits ``unshared``.

    Exact exchange favours a localised hole, such as one in a single bond. If all
    directions are alike, the orbitals get those of the axes, as eigenvectors of
    ``anisotropy``: from any other, the grid would turn them for fifty iterations.
    """
    on_axes = np.linalg.eigh(anisotropy)[1].conj().T
    # With pivoting, each row in turn is as large as it can be at one point.
    localised = qr(orbitals, mode='economic', pivoting=True)[0].conj().T
    spread, peaked = ((abs(rotation @ orbitals)**4).sum(axis=1).max()
                      for rotation in (on_axes, localised))
    if peaked < MORE_LOCALISED * spread:
        return np.asarray(on_axes)
    return np.asarray(localised[::-1] if occupations.mean() > 0.5 else localised)
