"""Sums over atoms of centred functions in plane waves, as matrix products.

    sum_a sum_m c_am (-i)^l f(|G|) Y_lm(G) exp(-i G.R_a)

The phase is a product of three factors, one for each Miller index of G, and Y_lm is a
polynomial in those indices. So a plane of waves is one product of a matrix
[y, atom] and a matrix [atom, z], and no wave needs an exponential for each atom.
The functions are real in space, and G stands for -G too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.harmonics import CentredFunction, exponents


class Plane(NamedTuple):
    """The rectangle around the waves that share their first Miller index."""

    rows: slice
    columns: slice
    entries: slice  # among those of all rectangles


class WavePlanes:
    """Some waves, by Miller indices [axis, wave], as rectangles in one flat array."""

    def __init__(self, orders: Array, cell: Array) -> None:
        self.reciprocal = 2 * np.pi * np.linalg.inv(cell).T
        self._powers: list[Array] = [np.ones((1, 1))]
        self.volume = abs(float(np.linalg.det(cell)))
        first = orders[0].astype(int)
        starts = np.flatnonzero(np.diff(first, prepend=np.inf))
        lowest = orders[1:].min(axis=1, initial=0).astype(int)
        shifted = orders[1:] - lowest[:, None]
        self.indices = [first[starts], *(
            low + np.arange(each.max(initial=0) + 1)
            for low, each in zip(lowest, shifted, strict=True))]
        self.planes, self.size = [], 0
        self.places = np.empty(len(first), np.int32)
        for own in map(slice, starts, [*starts[1:], None]):
            y, z = shifted[:, own]
            rows, columns = slice(y.min(), y.max() + 1), slice(z.min(), z.max() + 1)
            width, start = columns.stop - columns.start, self.size
            self.places[own] = start + (y - rows.start) * width + z - columns.start
            self.size += (rows.stop - rows.start) * width
            self.planes.append(Plane(rows, columns, slice(start, self.size)))
        self.origin = np.flatnonzero(~orders.any(axis=0))

    def lengths(self) -> Array:
        """|G| at each entry."""
        result = np.empty(self.size)
        xs, ys, zs = (np.outer(axis, each) for axis, each
                      in zip(self.reciprocal, self.indices, strict=True))
        for x, plane in zip(xs.T, self.planes, strict=True):
            vectors = ((x[:, None] + ys[:, plane.rows])[:, :, None]
                       + zs[:, None, plane.columns])
            result[plane.entries] = np.sqrt((vectors**2).sum(axis=0)).ravel()
        return result

    def conjugates(self, waves: Array) -> Array:
        """In the rectangles, with the weight of G and -G together."""
        result = np.zeros(self.size, complex)
        result[self.places] = 2 * waves.conj()
        result[self.places[self.origin]] /= 2
        return result

    def to_cartesian(self, degree: int) -> Array:
        """The matrix from a flat tensor n n ... n of Miller indices to G G ... G."""
        while len(self._powers) <= degree:
            self._powers.append(np.kron(self._powers[-1], self.reciprocal))
        return self._powers[degree]


class Phases:
    """The factors of exp(-i G.R) of some atoms, and powers of the Miller indices."""

    def __init__(self, planes: WavePlanes, positions: Array, degree: int) -> None:
        self.planes, self.degree = planes, degree
        self.x, self.y, z = (np.exp(-2j * np.pi * np.outer(indices, coordinates))
                             for indices, coordinates
                             in zip(planes.indices, positions.T, strict=True))
        self.x_powers, self.y_powers, z_powers = (
            np.vander(1.0 * indices, degree + 1, increasing=True)
            for indices in planes.indices)
        self.z = (z_powers[:, :, None] * z[:, None]).reshape(len(z), -1)
        self.shape = degree + 1, degree + 1, len(positions)

    def add(self, out: Array, form: Array, tensors: Array) -> None:
        """out += form sum_a (tensor_a . G G ... G) exp(-i G.R_a)"""
        monomials = np.zeros((self.degree + 1, *self.shape), complex)
        np.add.at(monomials, tuple(exponents(self.degree)),
                  self.planes.to_cartesian(self.degree) @ tensors.T)
        by_plane = np.tensordot(self.x_powers, monomials, 1) * self.x[:, None, None]
        for plane, part in zip(self.planes.planes, by_plane, strict=True):
            left = (self.y_powers[plane.rows] @ part.reshape(len(part), -1).view(float)
                    ).view(complex).reshape(-1, *self.shape[1:])
            left *= self.y[plane.rows, None]
            values = (left.reshape(len(left), -1) @ self.z[plane.columns].T).ravel()
            values *= form[plane.entries]
            out[plane.entries] += values

    def moments(self, waves: Array, form: Array) -> Array:
        """The adjoint: sum_G waves form G G ... G exp(-i G.R_a), as [atom, entry]."""
        by_plane = np.empty((len(self.x), *self.shape), complex)
        for plane, part in zip(self.planes.planes, by_plane, strict=True):
            z = self.z[plane.columns]
            values = (waves[plane.entries] * form[plane.entries]).reshape(-1, len(z))
            right = (values @ z).reshape(-1, *self.shape[1:])
            right *= self.y[plane.rows, None]
            np.matmul(self.y_powers[plane.rows].T,
                      right.reshape(len(right), -1).view(float),
                      out=part.reshape(len(part), -1).view(float))
        monomials = np.tensordot(self.x_powers.T, by_plane * self.x[:, None, None], 1)
        return np.asarray(monomials[tuple(exponents(self.degree))].T
                          @ self.planes.to_cartesian(self.degree))


class SharedFunction(NamedTuple):
    """One radial function in Fourier space, and the atoms that have it."""

    function: CentredFunction
    atoms: Array
    entries: Array  # [atom, m]: its places among all coefficients
    scale: float = 1.0


class CentredSums:
    """The functions of all atoms, on one rank's waves. Positions are scaled ones.

    Integrals are this rank's share, and have an entry for each coefficient.
    """

    def __init__(self, planes: WavePlanes, shells: Sequence[SharedFunction]) -> None:
        self.planes, self.shells = planes, shells
        self.size = sum(shell.entries.size for shell in shells)
        lengths = planes.lengths()
        self.forms = [shell.function.radial(lengths) for shell in shells]

    def expand(self, positions: Array, coefficients: Array) -> Array:
        result = np.zeros(self.planes.size, complex)
        for (function, atoms, entries, scale), form in zip(self.shells, self.forms,
                                                           strict=True):
            factor = (-1j)**function.degree * scale / self.planes.volume
            Phases(self.planes, positions[atoms], function.degree).add(
                result, form, factor * coefficients[entries] @ function.tensors)
        return result[self.planes.places]

    def integrals(self, positions: Array, waves: Array, order: int = 0) -> Array:
        """[coefficient, entry]; ``order=1`` gives minus their gradients by R_a."""
        result = np.zeros((self.size, 3**order))
        conjugates = self.planes.conjugates(waves)
        for (function, atoms, entries, scale), form in zip(self.shells, self.forms,
                                                           strict=True):
            degree = function.degree + order
            moments = Phases(self.planes, positions[atoms], degree).moments(conjugates,
                                                                           form)
            result[entries] = scale * function.tensors @ (
                (-1j)**(function.degree - order) * moments).real.reshape(len(atoms), -1,
                                                                         3**order)
        return result

    def stress(self, positions: Array, waves: Array, coefficients: Array) -> Array:
        """-sum_G G d/dG of the integral. As in GPAW, the shells' scales stay out."""
        result, conjugates = np.zeros((3, 3)), self.planes.conjugates(waves)
        lengths = self.planes.lengths()
        for (function, atoms, entries, _), form in zip(self.shells, self.forms,
                                                       strict=True):
            degree, tensors = function.degree, coefficients[entries] @ function.tensors
            radial, angular = (
                ((-1j)**degree * Phases(self.planes, positions[atoms], degree + more)
                 .moments(conjugates, weights)).real
                for more, weights in [(2, function.slope(lengths)), (0, form)])
            result -= np.einsum('at,atvw->vw', tensors,
                                radial.reshape(len(atoms), -1, 3, 3))
            if degree:
                result -= degree * angular.reshape(-1, 3).T @ tensors.reshape(-1, 3)
        return result
