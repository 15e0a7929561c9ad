"""Give loose forces the symmetry of the geometry, which GPAW may not be using.

Their noise would otherwise push an optimiser off a symmetric saddle point.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.spacegroup.symmetrize import prep_symmetry, symmetrize_rank1, symmetrize_rank2
from ase.stress import full_3x3_to_voigt_6_stress, voigt_6_to_full_3x3_stress

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.relaxation.needs import largest
from gpaw_mixers.seam.symmetry import maps_onto_itself

SAME_SITE = 1e-4  # Å: above the drift of exact steps, and below what users rattle by


@dataclass
class EvenPart:
    """Symmetric forces and stress, and the largest parts that they have lost."""

    results: dict[str, Any]
    odd_force: float
    odd_virial: float = 0.0  # per atom


class Symmetry:
    """The operations along one path. They are found anew once one is lost."""

    def __init__(self) -> None:
        self.operations: tuple[Any, ...] = ()  # rotations, shifts and atoms' images
        self.of_grid: tuple[Any, ...] = ()

    def _hold(self, atoms: Atoms) -> bool:
        rotations, shifts, images = self.operations
        cell, scaled = atoms.cell[:], atoms.get_scaled_positions()
        moved = scaled @ rotations.swapaxes(1, 2) + shifts[:, None] - scaled[images]
        metric = cell @ cell.T
        stretch = rotations.swapaxes(1, 2) @ metric @ rotations - metric
        return bool(abs((moved - moved.round()) @ cell).max() < SAME_SITE
                    and abs(stretch).max() < 2 * SAME_SITE * atoms.cell.lengths().max())

    def _find(self, atoms: Atoms, grid: Array) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore', DeprecationWarning)  # spglib's own
            self.operations = tuple(map(np.array, prep_symmetry(atoms, SAME_SITE)))
        fits = [maps_onto_itself(grid, rotation.T[None], shift[None])
                for rotation, shift, _ in zip(*self.operations, strict=True)]
        self.of_grid = tuple(each[fits] for each in self.operations)

    def versions(self, atoms: Atoms, grid: Array,
                 results: dict[str, Any]) -> Iterator[EvenPart]:
        """With all operations, and then with those of the grid alone."""
        if not (self.operations and self._hold(atoms)):
            self._find(atoms, grid)
        cell, inverse = atoms.cell[:], atoms.cell.reciprocal().T
        for operations in self.operations, self.of_grid:
            if len(operations[0]) < 2:
                return
            forces = symmetrize_rank1(cell, inverse, results['forces'], *operations)
            version = EvenPart({'forces': forces},
                                  largest(results['forces'] - forces))
            if 'stress' in results:
                stress = voigt_6_to_full_3x3_stress(results['stress'])
                kept = symmetrize_rank2(cell, inverse, stress, operations[0])
                version.results['stress'] = full_3x3_to_voigt_6_stress(kept)
                version.odd_virial = (largest(stress - kept) * atoms.get_volume()
                                      / len(atoms))
            yield version
