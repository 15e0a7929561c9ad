"""A geometry's densities as vectors.

A density is an array of rows: the charge, then the components of the
magnetisation. A row holds this rank's grid points and then the density
matrices of its atoms.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpaw_mixers.linalg.parallel import DistributedSpace
from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.linalg.waves import LongWaves
from gpaw_mixers.system.geometry import AtomFunctions, Geometry
from gpaw_mixers.system.host import Field

# 1/bohr. Electrons hardly screen waves shorter than this.
WAVE_CUTOFF = 4.0


def spin_transform(rows: Array, factor: float) -> Array:
    """(up, down) to (n, m) with factor 1, and back with 1/2. In place."""
    if len(rows) == 2:
        difference = rows[0] - rows[1]
        rows[0] += rows[1]
        rows[1] = difference
        rows *= factor
    return rows


class Layout:
    """The places of a density's parts in its rows."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.components = geometry.components
        box = geometry.box
        self.shape = tuple((box.end - box.start).tolist())
        self.points = int(np.prod(self.shape))
        self.dv = abs(float(np.linalg.det(box.cell))) / int(np.prod(box.size))
        # Complex density matrices are held as pairs of real numbers.
        self._reals = 1 + geometry.complex_matrices
        self.atom_sizes = np.array([self._reals * kind.sphere.size
                                    for kind in geometry.species], dtype=int)
        self.own_species = [geometry.species[a] for a in geometry.own_atoms]
        self.width = self.points + int(self.atom_sizes[geometry.own_atoms].sum())
        self.space = DistributedSpace(self.components * self.width,
                                      geometry.decomposition)

    @cached_property
    def waves(self) -> LongWaves:
        return LongWaves(self.geometry.box, WAVE_CUTOFF)

    @cached_property
    def _compensation(self) -> AtomFunctions:
        return self.geometry.compensation_charges()

    def per_atom(self, blocks: list[Array]) -> Any:
        """The sparse map that applies one block to each of this rank's atoms."""
        if not blocks:
            return sparse.csr_matrix((0, 0))
        real_part = np.eye(1, self._reals)
        return sparse.block_diag(
            [sparse.csr_matrix(np.kron(block, real_part)) for block in blocks],
            format='csr')

    @cached_property
    def _multipoles(self) -> Any:
        return self.per_atom([
            kind.multipoles.reshape(kind.sphere.size, kind.multipoles.shape[2]).T
            for kind in self.own_species])

    @cached_property
    def _monopole_indices(self) -> Array:
        counts = [kind.multipoles.shape[2] for kind in self.own_species]
        return np.cumsum([0, *counts])[:-1]

    @cached_property
    def _spheres(self) -> Any:
        return self.per_atom([kind.sphere.reshape(1, -1)
                               for kind in self.own_species])

    def pack(self, field: Field) -> Array:
        grids, matrices = field
        rows = np.concatenate([grids.reshape(len(grids), -1), matrices], axis=1,
                              dtype=float)
        return spin_transform(rows, 1.0)

    def unpack(self, rows: Array) -> Field:
        if len(rows) == 2:
            rows = spin_transform(rows.copy(), 0.5)
        return self.grids(rows), rows[:, self.points:]

    def grids(self, rows: Array) -> Array:
        """A view of the smooth part."""
        return rows[:, :self.points].reshape(len(rows), *self.shape)

    def matrices(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """This rank's atoms, each with a view [row, i, j, real and imaginary]."""
        start = self.points
        for a, kind in zip(self.geometry.own_atoms.tolist(), self.own_species,
                           strict=True):
            end = start + self.atom_sizes[a]
            yield a, rows[:, start:end].reshape(len(rows), *kind.sphere.shape,
                                                self._reals)
            start = end

    @cached_property
    def own_entries(self) -> Array:
        """Which entries of all atoms' matrices a row holds on this rank."""
        atoms = np.arange(len(self.atom_sizes))
        return np.repeat(np.isin(atoms, self.geometry.own_atoms), self.atom_sizes)

    def all_matrices(self, rows: Array) -> Array:
        """The matrices of all atoms, on every rank."""
        matrices = np.zeros((len(rows), len(self.own_entries)))
        matrices[:, self.own_entries] = rows[:, self.points:]
        return self.space.total(matrices)

    def carrier(self, old: 'Layout') -> Operator:
        """It brings rows here from ``old``. Each part of the cell keeps its charge."""
        box, old_box = self.geometry.box, old.geometry.box
        same_points = box.has_points_of(old_box)
        (migrated,) = self.space.total(np.array(
            [float((self.own_entries != old.own_entries).any())]))
        compression = abs(np.linalg.det(old_box.cell) / np.linalg.det(box.cell))

        def carried(rows: Array) -> Array:
            if same_points and not migrated and compression == 1:
                return rows
            grids = old.grids(rows)
            if not same_points:
                grids = regridded(grids.astype(float), old_box, box, np.zeros(3))
            return np.concatenate(
                [compression * grids.reshape(len(rows), -1),
                 old.all_matrices(rows)[:, self.own_entries]], axis=1, dtype=rows.dtype)

        return carried

    def compensated(self, rows: Array, monopoles: bool = False) -> Array:
        """The smooth part plus the compensation charges, less their constant."""
        grids = self.grids(rows).copy()
        multipoles = (self._multipoles @ rows[:, self.points:].T).T
        kept = self._monopole_indices if monopoles else slice(None)
        coefficients = np.zeros(multipoles.shape)
        coefficients[:, kept] = multipoles[:, kept]
        self._compensation.add(grids, coefficients)
        return grids

    def adjoint(self, potentials: Array) -> Array:
        """The rows w for which w . r is the integral of v compensated(r)."""
        rows = np.empty((len(potentials), self.width))
        np.multiply(potentials, self.dv, out=self.grids(rows))
        rows[:, self.points:] = (self._compensation.integrate(potentials)
                                 @ self._multipoles)
        return rows

    def as_row(self, potential: Array) -> Array:
        """A potential on the grid, then its mean at each atom's entries."""
        means = self._compensation.integrate(potential[None])[0, self._monopole_indices]
        return np.concatenate([potential.ravel(), np.repeat(
            means / np.sqrt(4 * np.pi), self.atom_sizes[self.geometry.own_atoms])])

    @cached_property
    def integral(self) -> Array:
        """``row @ integral`` is this rank's share of a row's electrons."""
        return np.asarray(self.adjoint(np.ones((1, *self.shape)))[0])

    def in_spheres(self, rows: Array) -> Array:
        """This rank's share of the electrons in the spheres: atoms by rows."""
        electrons = np.zeros((len(self.atom_sizes), len(rows)))
        electrons[self.geometry.own_atoms] = self._spheres @ rows[:, self.points:].T
        return electrons

    def local_moments(self, rows: Array) -> Array:
        """This rank's share of the moments in the spheres: atoms by axes."""
        return self.in_spheres(rows[1:])
