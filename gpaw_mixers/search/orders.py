"""The collinear magnetic orders that a cell allows, equivalent ones once."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np
from ase import Atoms
from scipy.spatial import KDTree

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import NO_MOMENT, SPIN_STEP
from gpaw_mixers.search.summary import INDUCED, MAGNETIC

# Angstrom. Orders that only a smaller distortion tells apart have nearly one energy.
SYMMETRY_TOLERANCE = 0.15
# With more magnetic atoms, only spin waves and whole sublattices are listed.
FEW_SITES = 10


def atom_images(atoms: Atoms) -> Array:
    """[operation, atom]: where the space group takes each atom."""
    import spglib

    positions = atoms.get_scaled_positions(wrap=False)
    found = None
    # spglib returns None for atoms that overlap, and is moving to an exception.
    with warnings.catch_warnings(), suppress(getattr(spglib, 'SpglibError', TypeError)):
        warnings.simplefilter('ignore', DeprecationWarning)
        found = spglib.get_symmetry((atoms.cell[:], positions, atoms.numbers),
                                    SYMMETRY_TOLERANCE)
    if found is None:
        return np.arange(len(atoms))[None]
    rotations, translations = found['rotations'], found['translations']
    tree = KDTree(positions % 1 % 1, boxsize=1)

    def images(chosen: Array) -> Array:
        moved = positions @ rotations[chosen].swapaxes(1, 2)
        moved += translations[chosen, None]
        return np.asarray(tree.query(moved % 1 % 1)[1], np.int16)

    # Each operation is a pure translation after one that stands for its rotation.
    shifts = images((rotations == np.eye(3)).all(axis=(1, 2)))
    turns = images(np.unique(rotations, axis=0, return_index=True)[1])
    return np.unique(shifts[:, turns].reshape(-1, len(atoms)), axis=0)


def _patterns(atoms: Atoms, images: Array, sites: Array) -> Array:
    if len(sites) <= FEW_SITES:
        return np.array(list(product([1, -1], repeat=len(sites))))
    positions = atoms.get_scaled_positions()[sites]
    reach = np.rint(atoms.cell.lengths() / 4).astype(int) + 1  # neighbours alternate
    vectors = np.array(list(product(*(range(-n, n + 1) for n in reach))))
    waves = np.cos(2 * np.pi * vectors @ (positions - positions[0]).T + np.pi / 4) > 0
    sublattices = images.min(axis=0)[sites]
    return 1 - 2 * np.vstack([waves, np.unique(sublattices)[:, None] == sublattices,
                              np.zeros(len(sites), int)])


def canonical(signs: Array, images: Array) -> bytes:
    """The same for equivalent orders. ``signs`` is zero on the other atoms."""
    variants = np.asarray(signs, np.int8)[images]
    return max(row.tobytes() for row in np.vstack([variants, -variants]))


def magnetic_orders(atoms: Atoms, images: Array, magnetic: Array) -> list[Array]:
    """Each atom's sign. The most symmetric come first, as they are most often real."""
    sites, ranked = np.flatnonzero(magnetic), {}
    images = images[(magnetic[images] == magnetic).all(axis=1)]
    patterns = _patterns(atoms, images, sites)
    for pattern in np.unique(patterns * patterns[:, :1], axis=0):
        signs = np.zeros(len(atoms), int)
        signs[sites] = pattern
        symmetries = (abs(signs[images] @ signs) == len(sites)).sum()
        ranked[canonical(signs, images)] = (-symmetries, abs(signs.sum())), signs
    return [signs for _, signs in sorted(ranked.values(), key=lambda each: each[0])]


def directed(order: Sequence[float]) -> Array:
    """By atom: the order gives it a direction, and not only an induced moment."""
    sizes = np.abs(order)
    return np.asarray(sizes > INDUCED * sizes.max())


def holds(order: Sequence[float], moments: Sequence[float], sites: Array) -> bool:
    """Whether a run has kept an order. Its bare ``sites`` must have no moment."""
    own, final = directed(order), np.array(moments)
    along = (np.sign(order) * final)[own]
    bare = abs(final[sites & ~own] if own.any() else final)
    return bool((bare < MAGNETIC).all() and (
        (along > NO_MOMENT).all() or (along < -NO_MOMENT).all()))


def has_spins_of(order: Sequence[float], other: Sequence[float]) -> bool:
    """Whether two orders differ in their signs alone."""
    return bool((directed(order) == directed(other)).all()
                and (abs(np.abs(order) - np.abs(other)) <= SPIN_STEP).all())
