"""Keep a hybrid from sharing a hole evenly between equal orbitals.

Exact exchange lowers a level as it fills. So equal, part-filled levels of an atom, a
radical or a defect are a saddle point: in OH it lies 1 eV above the state with one of
them full. GPAW's solvers drift off it through their errors, and accurate ones would
converge on it.

Bands that touch at a metal's Fermi level are no such hole, and must stay equal. There
it is our errors, which lack the crystal's symmetry, that exact exchange would magnify.
"""

import numpy as np
from scipy import fft
from scipy.linalg import qr

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.bands import Bands

# Occupations that differ by less count as equal, also to 0 or 1. One hole in seven f
# orbitals still counts as part-filled.
EQUAL = 0.1
# Hartree. Levels that are nearer are equal, even if no smearing has filled them alike.
DEGENERATE = 1e-3
# The factor in int |psi|^4 by which a bond must beat an axis. For an atom's p
# orbitals the grid gives up to 1.04, and the bonds of a tetrahedron give 1.35 or more.
MORE_LOCALISED = 1.15
# The kinetic energy with these weights for x, y and z tells p and d orbitals apart. The
# first two are close, so that an e_g pair becomes nearly z^2 and x^2 - y^2.
AXES = np.array([1.0, 1.3, 3.0])
# The longest wave of a localised level's density has this share of its charge. It is 1
# for a point, and 0 for a band in a cell that repeats a smaller one.
LOCALISED = 0.1


def _equal_sets(energies: Array, tolerance: float = DEGENERATE) -> list[Array]:
    return np.split(np.arange(len(energies)),
                    np.flatnonzero(np.diff(energies) > tolerance) + 1)


def evened(energies: Array, occupations: Array, uncertainty: float) -> Array:
    """Smeared levels that are equal within their ``uncertainty`` get one occupation."""
    result = occupations.copy()
    for levels in _equal_sets(energies, min(uncertainty, DEGENERATE)):
        if (occupations[levels] % 1).all():
            result[levels] = occupations[levels].mean()
    return result


def _fillings(bands: Bands) -> tuple[Array, Array, Array]:
    """[k-point, band]: the mean occupation of equal levels, and two masks.

    The first has the part-filled levels, and the second those that are so at every
    k-point of their spin, as in a flat band.
    """
    fillings = np.array(bands.occupations)
    for filling, energies in zip(fillings, bands.energies, strict=True):
        for levels in _equal_sets(energies):
            filling[levels] = filling[levels].mean()
    partial = abs(fillings - 0.5) < 0.5 - EQUAL
    whole_somewhere = np.zeros((2, fillings.shape[1]))
    np.add.at(whole_somewhere, bands.spins, ~partial)
    return fillings, partial, bands.total(whole_somewhere)[bands.spins] == 0


def shared_levels(bands: Bands) -> list[list[Array]]:
    """For each of this rank's k-points, the sets of flat levels that share a hole."""
    fillings, _, flat = _fillings(bands)
    found = []
    for filling, own in zip(fillings, map(np.flatnonzero, flat), strict=True):
        apart = (np.diff(own) > 1) | (abs(np.diff(filling[own])) > EQUAL)
        found.append([levels for levels in np.split(own, np.flatnonzero(apart) + 1)
                      if len(levels) > 1])
    return found


def touching_levels(bands: Bands) -> list[list[Array]]:
    """The same for all equal, part-filled levels, in flat bands or in others."""
    return [[levels for levels in _equal_sets(energies)
             if len(levels) > 1 and partial[levels].all()]
            for energies, partial in zip(bands.energies, _fillings(bands)[1],
                                         strict=True)]


def is_localised(orbitals: Array, periodic: Array) -> bool:
    """For orbitals [level, x, y, z], where like k-points cannot show dispersion."""
    waves = abs(fft.fftn((abs(orbitals)**2).sum(axis=0)))
    longest = waves[tuple(np.eye(3, dtype=int))] / waves[0, 0, 0]
    return bool((longest > LOCALISED)[periodic].all())


def unshared(occupations: Array) -> Array:
    """Give the electrons of one such set to its first levels."""
    return np.asarray((occupations.sum() - np.arange(len(occupations))).clip(0, 1))


def _anisotropy(orbitals: Array, cell: Array) -> Array:
    orders = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in orbitals.shape[1:]),
                                  indexing='ij'), axis=-1)
    weights = ((orders @ np.linalg.inv(cell).T)**2 @ AXES).ravel()
    waves = fft.fftn(orbitals, axes=(1, 2, 3)).reshape(len(orbitals), -1)
    matrix = (waves * weights) @ waves.conj().T
    return np.asarray(matrix if np.iscomplexobj(orbitals) else matrix.real)


def directions(occupations: Array, orbitals: Array, cell: Array) -> Array:
    """The rotation of one set's orbitals [level, x, y, z] that suits ``unshared``.

    Exact exchange favours a localised hole, such as one in a single bond. If all
    directions are alike, the orbitals get those of the axes: from any other, the grid
    would turn them for fifty iterations.
    """
    on_axes = np.linalg.eigh(_anisotropy(orbitals, cell))[1].conj().T
    orbitals = orbitals.reshape(len(orbitals), -1)
    # With pivoting, each row in turn is as large as it can be at one point.
    localised = qr(orbitals, mode='economic', pivoting=True)[0].conj().T
    spread, peaked = ((abs(rotation @ orbitals)**4).sum(axis=1).max()
                      for rotation in (on_axes, localised))
    if peaked < MORE_LOCALISED * spread:
        return np.asarray(on_axes)
    return np.asarray(localised[::-1] if occupations.mean() > 0.5 else localised)
