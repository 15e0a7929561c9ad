"""Sums over the grid of products of atomic orbitals, as matrix products.

The grid is cut into blocks. Each holds a dense matrix of the values of those orbitals
that reach it, with a row for each periodic image. An image that is shifted by the
lattice vector n has the Bloch phase exp(-2 pi i k.n).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csc_array

from gpaw_mixers.linalg.memory import FEW_ROWS
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.harmonics import CentredFunction

# Points along a block's edge. More orbitals reach a larger block, and a smaller one
# spends its time on moving the entries of the whole matrix.
EDGE = 7


@dataclass(frozen=True)
class Images:
    """The periodic images of one radial function's orbitals, on all atoms."""

    function: CentredFunction
    centres: Array  # [image, axis]
    firsts: Array   # the number of each one's first orbital
    cells: Array    # a number that is linear in each one's shift
    shifts: Array   # [image, axis]


@dataclass(frozen=True)
class Block:
    """Some points, and the rows of orbitals that reach them."""

    box: tuple[slice, ...]
    members: list[Array]  # which of each ``Images`` reach it
    orbitals: Array       # each of them once
    places: Array         # of each row among those orbitals
    cells: Array
    shifts: Array


class BlockBasis:
    """An atomic basis on one rank's box of the grid, which begins at point ``start``.

    Matrices have the rows ``own`` of all ``count`` orbitals. A ``real`` basis has no
    phases, so its images are summed. Up to ``budget`` bytes of values are kept.
    """

    def __init__(self, images: Sequence[Images], count: int, steps: Array, start: Array,
                 shape: Sequence[int], real: bool, budget: float) -> None:
        self.images, self.count, self.real = images, count, real
        self.steps, self.start, self.budget = steps, start, budget
        self.dv = abs(float(np.linalg.det(steps)))
        self.kept: dict[int, Array] = {}
        cuts = [np.linspace(0, n, max(round(n / EDGE), 1) + 1).round().astype(int)
                for n in shape]
        boxes = product(*(map(slice, each[:-1], each[1:]) for each in cuts))
        self.blocks = [block for box in boxes if (block := self._block(box))]

    def _points(self, box: tuple[slice, ...]) -> Array:
        return np.asarray(self.steps.T @ (np.mgrid[box].reshape(3, -1)
                                          + self.start[:, None]))

    def _block(self, box: tuple[slice, ...]) -> Block | None:
        points = self._points(box)
        middle = points.mean(axis=1)
        points -= middle[:, None]
        squares, members, rows = (points**2).sum(axis=0), [], [np.empty((0, 5), int)]
        for each in self.images:
            centres, cutoff = each.centres - middle, each.function.cutoff
            distances = (centres**2).sum(axis=1)
            near = np.flatnonzero(distances < (cutoff + squares.max()**0.5)**2)
            nearest = (squares - 2 * centres[near] @ points).min(axis=1)
            own = near[distances[near] + nearest < cutoff**2]
            members.append(own)
            rows += [np.column_stack([each.firsts[own] + m, each.cells[own],
                                      each.shifts[own]])
                     for m in range(each.function.size)]
        table = np.vstack(rows)
        return Block(box, members, *np.unique(table[:, 0], return_inverse=True),
                     table[:, 1], table[:, 2:]) if len(table) else None

    def _around(self, block: Block) -> Iterator[tuple[CentredFunction, Array, Array]]:
        """Each function, with the vectors and distances from its images' centres."""
        points = self._points(block.box)
        for each, own in zip(self.images, block.members, strict=True):
            if len(own):
                vectors = points[:, None] - each.centres[own].T[:, :, None]
                vectors = vectors.reshape(3, -1)
                yield (each.function, vectors,
                       np.sqrt(np.einsum('vp,vp->p', vectors, vectors)))

    def _with_values(self) -> Iterator[tuple[Block, Array]]:
        """Values are [row, point], or [orbital, point] in a real basis."""
        for b, block in enumerate(self.blocks):
            if (values := self.kept.get(b)) is None:
                values = np.concatenate([
                    function.values(*where).ravel()
                    for function, *where in self._around(block)]).reshape(
                        len(block.places), -1)
                if self.real:
                    values = _summed(block, values, np.ones(len(values)))
                if values.nbytes < self.budget:
                    self.budget -= values.nbytes
                    self.kept[b] = values
            yield block, values

    def potential_matrices(self, potential: Array, own: slice, cells: int) -> Array:
        """[x, m, n]: <m|V|n> between images whose ``cells`` rise by x.

        In a real basis, only the lower triangle is complete.
        """
        result = np.zeros((cells, own.stop - own.start, self.count))
        for block, values in self._with_values():
            weights = self.dv * potential[block.box].ravel()
            if self.real:
                for rows in _panels(block.orbitals, own):
                    np.add.at(result.reshape(-1), (
                        self.count * (block.orbitals[rows, None] - own.start)
                        + block.orbitals[:rows.stop]).ravel(),
                        (values[rows] * weights @ values[:rows.stop].T).ravel())
                continue
            orbitals = block.orbitals[block.places]
            inside = _among(orbitals, own)
            rises = block.cells - block.cells[inside, None]
            entries = (rises * result[0].size + orbitals
                       + self.count * (orbitals[inside, None] - own.start))
            np.add.at(result.reshape(-1), entries[rises >= 0],
                      (values[inside] * weights @ values.T)[rises >= 0])
        return result

    def _mixed(self, block: Block, values: Array, matrix: Array, own: slice,
               kpt: Array) -> tuple[Array | slice, Array]:
        """The rows of ``values`` that are own, and sum_n rho_mn phi_n for each."""
        left = _among(block.orbitals, own)
        part = matrix[block.orbitals[left] - own.start].take(block.orbitals, axis=1)
        if self.real:
            return left, part @ values
        rows = _among(block.orbitals[block.places], own)
        places = block.places[rows] - np.searchsorted(block.orbitals, own.start)
        phases = np.exp(-2j * np.pi * block.shifts @ kpt)
        # A complex product takes four real ones, but a small cell has many images.
        if len(values) > 2 * len(block.orbitals):
            return rows, (phases[rows, None].conj()
                          * (part @ _summed(block, values, phases))[places]).real
        part = part[places].take(block.places, axis=1)
        part = phases[rows, None].conj() * part * phases
        return rows, np.ascontiguousarray(part.real) @ values

    def add_density(self, out: Array, matrix: Array, own: slice, kpt: Array) -> None:
        """Add the share of these rows in Re sum_mn phi_m* rho_mn phi_n."""
        for block, values in self._with_values():
            target = out[block.box]
            for rows, mixed in (_in_triangle(block, values, matrix, own) if self.real
                                else [self._mixed(block, values, matrix, own, kpt)]):
                added = np.einsum('mp,mp->p', values[rows], mixed)
                target += added.reshape(target.shape)

    def gradients(self, potential: Array, matrix: Array, own: slice,
                  kpt: Array) -> Array:
        """[m, axis]: Re sum_n <grad m|V|n> rho_mn"""
        result = np.zeros((self.count, 3))
        for block, values in self._with_values():
            rows, part = self._mixed(block, values, matrix, own, kpt)
            mixed = np.zeros_like(values)
            mixed[rows] = part * (self.dv * potential[block.box].ravel())
            mixed, start = mixed[block.places] if self.real else mixed, 0
            for function, vectors, radii in self._around(block):
                end = start + function.size * len(radii) // mixed.shape[1]
                np.add.at(result, block.orbitals[block.places[start:end]], np.einsum(
                    'mvip,mip->miv', function.gradients(vectors, radii).reshape(
                        function.size, 3, -1, mixed.shape[1]),
                    mixed[start:end].reshape(function.size, -1, mixed.shape[1])
                ).reshape(-1, 3))
                start = end
        return result

    def add_states(self, out: Array, coefficients: Array, kpt: Array) -> None:
        """out_n += sum_m c_nm phi_m"""
        for block, values in self._with_values():
            if not self.real:
                phases = np.exp(-2j * np.pi * block.shifts @ kpt)
                values = _summed(block, values, phases)
            target = out[(slice(None), *block.box)]
            target += (coefficients[:, block.orbitals] @ values).reshape(target.shape)


def _panels(orbitals: Array, own: slice) -> list[slice]:
    """Of the own rows, among sorted orbitals."""
    first, last = np.searchsorted(orbitals, [own.start, own.stop]).tolist()
    return [slice(start, min(start + FEW_ROWS, last))
            for start in range(first, last, FEW_ROWS)]


def _in_triangle(block: Block, values: Array, matrix: Array,
                 own: slice) -> Iterator[tuple[slice, Array]]:
    """As ``BlockBasis._mixed``, but an entry left of a panel counts for its mirror."""
    for rows in _panels(block.orbitals, own):
        part = matrix.take(matrix.shape[1] * (block.orbitals[rows, None] - own.start)
                           + block.orbitals[:rows.stop])
        part[:, :rows.start] *= 2
        yield rows, part @ values[:rows.stop]


def _among(orbitals: Array, own: slice) -> Array | slice:
    inside = (own.start <= orbitals) & (orbitals < own.stop)
    return slice(None) if inside.all() else np.flatnonzero(inside)


def _summed(block: Block, values: Array, phases: Array) -> Array:
    """Over each orbital's images."""
    rows = np.arange(len(values) + 1)
    return np.asarray(csc_array((phases, block.places, rows),
                                (len(block.orbitals), len(values))) @ values)
