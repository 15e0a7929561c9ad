"""The maps of a structure's atoms onto each other that change no energy."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from ase import Atoms
from scipy.linalg import orthogonal_procrustes
from scipy.spatial import KDTree

from gpaw_mixers.linalg.space import Array

# Angstrom. Orders that only a smaller distortion tells apart have nearly one energy.
SYMMETRY_TOLERANCE = 0.15


def atom_kinds(atoms: Atoms, parameters: Mapping[str, Any]) -> Array:
    """By atom, a number that it shares with those of its element, set-up and basis."""
    def own(choices: Any, a: int, symbol: str) -> str:
        choices = choices if isinstance(choices, Mapping) else {}
        return repr(next((choices[key] for key in (a, symbol, 'default', None)
                          if key in choices), None))

    return np.unique([
        ' '.join([symbol, *(own(parameters.get(key), a, symbol)
                            for key in ('setups', 'basis'))])
        for a, symbol in enumerate(atoms.symbols)], return_inverse=True)[1]


def atom_images(atoms: Atoms, parameters: Mapping[str, Any] | None = None) -> Array:
    """[operation, atom]: where each symmetry takes each atom."""
    parameters = parameters or {}
    kinds, found = atom_kinds(atoms, parameters), np.arange(len(atoms))[None]
    if not parameters.get('extensions'):  # such as a field, which may break any
        find = _of_the_lattice if atoms.pbc.any() else _of_a_molecule
        found = np.vstack([found, *find(atoms, kinds)])
    return np.unique(found.astype(np.int16), axis=0)


def _matches(tree: KDTree, moved: Array, kinds: Array) -> Array:
    """Of positions [operation, atom, axis], the maps that take atoms to their like."""
    distances, images = tree.query(moved)
    images %= len(kinds)
    return np.asarray(images[
        (distances.max(axis=1) < 2 * SYMMETRY_TOLERANCE)
        & (kinds[images] == kinds).all(axis=1)
        & (np.sort(images, axis=1) == np.arange(len(kinds))).all(axis=1)])


def _of_the_lattice(atoms: Atoms, kinds: Array) -> list[Array]:
    import spglib

    # An open axis is made so long that no operation can reach around it.
    cell = atoms.cell[:] * np.where(atoms.pbc, 1, [7, 9, 11])[:, None]
    positions, found = atoms.positions @ np.linalg.inv(cell), None
    # spglib returns None for atoms that overlap, and is moving to an exception.
    with warnings.catch_warnings(), suppress(getattr(spglib, 'SpglibError', TypeError)):
        warnings.simplefilter('ignore', DeprecationWarning)
        found = spglib.get_symmetry((cell, positions, kinds), SYMMETRY_TOLERANCE)
    if found is None:
        return []
    rotations, translations = found['rotations'], found['translations']
    neighbours = np.array(list(product([-1, 0, 1], repeat=3)))[:, None]
    tree = KDTree((positions % 1 + neighbours).reshape(-1, 3) @ cell)

    def images(chosen: Array) -> Array:
        moved = positions @ rotations[chosen].swapaxes(1, 2)
        return _matches(tree, (moved + translations[chosen, None]) % 1 @ cell,
                        kinds).astype(np.int16)

    # Each operation is a pure translation after one that stands for its rotation.
    shifts = images((rotations == np.eye(3)).all(axis=(1, 2)))
    turns = images(np.unique(rotations, axis=0, return_index=True)[1])
    return [shifts[:, turns].reshape(-1, len(atoms))]


def _of_a_molecule(atoms: Atoms, kinds: Array) -> list[Array]:
    """Its box plays no part. Two atoms' images fix an operation, and its mirror."""
    positions = atoms.positions - atoms.positions.mean(axis=0)
    radii, tree = np.linalg.norm(positions, axis=1), KDTree(positions)
    a = radii.argmax()
    b = np.linalg.norm(np.cross(positions, positions[a]), axis=1).argmax()

    def frame(first: int, second: int, hand: int = 1) -> Array:
        pair = positions[[first, second]]
        return np.array([*pair, hand * np.cross(*pair)])

    def like(atom: int) -> Array:
        return np.flatnonzero((kinds == kinds[atom])
                              & (abs(radii - radii[atom]) < 2 * SYMMETRY_TOLERANCE))

    span = np.linalg.norm(positions[a] - positions[b])
    return [_matches(tree, (positions @ orthogonal_procrustes(
                frame(a, b), frame(c, d, hand))[0])[None], kinds)
            for c, d, hand in product(like(a), like(b), (1, -1))
            if abs(np.linalg.norm(positions[c] - positions[d]) - span)
            < 2 * SYMMETRY_TOLERANCE]
