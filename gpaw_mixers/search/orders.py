"""The collinear magnetic orders that a cell allows, equivalent ones once."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from ase import Atoms

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import INDUCED, MAGNETIC, SPIN_STEP, Fate, meant

# With more magnetic atoms, only spin waves and whole sublattices are listed.
FEW_SITES = 10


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


def directed(order: Sequence[float] | Array) -> Array:
    """By atom: the order gives it a direction, and not only an induced moment."""
    sizes = np.abs(order)
    return np.asarray(sizes > INDUCED * sizes.max())


def d_and_f_metals(atoms: Atoms) -> Array:
    """By atom: its element can have a moment of its own in a solid."""
    z = atoms.numbers
    return np.asarray((z > 20) & (z < 30) | (z > 38) & (z < 47) | (z > 56) & (z < 79)
                      | (z > 88) & (z < 103))


def magnetic_sites(atoms: Atoms, orders: Sequence[Sequence[float]],
                   reached: Sequence[Sequence[float]]) -> Array:
    """By atom: a zero in an order asks for no moment, and not for an induced one.

    That holds for the elements that some order gives a direction, and for the metals
    whose moment has become a large one in some run.
    """
    sites = np.any([directed(order) for order in orders], axis=0)
    for moments in reached:
        sizes = np.abs(moments)
        sites |= d_and_f_metals(atoms) & meant(sizes) & (sizes > MAGNETIC)
    return np.isin(atoms.numbers, atoms.numbers[sites])


def holds(order: Sequence[float], moments: Sequence[float], sites: Array) -> bool:
    """Whether a run has kept an order. Its bare ``sites`` must have no moment."""
    asked, final = directed(order), np.array(moments)
    bare = abs(final[sites & ~asked] if asked.any() else final)
    return bool((bare < MAGNETIC).all()
                and Fate(np.c_[order], np.c_[final], asked).holds)


def has_spins_of(order: Sequence[float], other: Sequence[float]) -> bool:
    """Whether two orders differ in their signs alone."""
    return bool((directed(order) == directed(other)).all()
                and (abs(np.abs(order) - np.abs(other)) <= SPIN_STEP).all())
