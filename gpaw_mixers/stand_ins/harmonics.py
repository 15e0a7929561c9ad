"""Atom-centred functions f(r) r^l Y_lm: their radial splines, and their harmonics."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.interpolate import CubicSpline

from gpaw_mixers.linalg.space import Array

# One r^l Y_lm, as the factor of each x^i y^j z^k
Polynomial = Sequence[tuple[float, Sequence[int]]]


@cache
def exponents(degree: int) -> Array:
    """[axis, entry]: the powers of x, y and z in a flat tensor r r ... r."""
    return np.array([[axes.count(axis) for axes in product(range(3), repeat=degree)]
                     for axis in range(3)])


def as_tensors(polynomials: Sequence[Polynomial], degree: int) -> Array:
    """[m, entry]: the symmetric tensors whose products with r r ... r they are."""
    tensors = np.zeros((len(polynomials), 3**degree))
    for tensor, terms in zip(tensors, polynomials, strict=True):
        for factor, powers in terms:
            entries = np.equal(powers, exponents(degree).T).all(axis=1)
            tensor[entries] += factor / entries.sum()
    return tensors


def tensor_powers(vectors: Array, degree: int) -> Array:
    """r r ... r as [entry, point], for vectors [axis, point]."""
    result = np.ones((1, vectors.shape[1]))
    for _ in range(degree):
        result = (result[:, None] * vectors).reshape(3 * len(result), -1)
    return result


class CentredFunction:
    """The 2 l + 1 functions of one radial spline, which is flat at both its ends."""

    def __init__(self, values: Array, cutoff: float,
                 harmonics: Sequence[Polynomial]) -> None:
        self.size, self.cutoff = len(harmonics), cutoff
        self.degree = self.size // 2
        self.tensors = as_tensors(harmonics, self.degree)
        self.step = cutoff / (len(values) - 1)
        cubics = CubicSpline(self.step * np.arange(len(values)), values,
                             bc_type='clamped').c
        self.cubics = np.pad(cubics, [(0, 0), (0, 1)])  # zero beyond the cutoff

    def _pieces(self, radii: Array) -> tuple[Array, Array]:
        # The knots are evenly spaced, so this needs no search.
        knots = np.minimum((radii / self.step).astype(int), self.cubics.shape[1] - 1)
        return radii - knots * self.step, self.cubics.take(knots, axis=1)

    def radial(self, radii: Array) -> Array:
        u, (a, b, c, d) = self._pieces(radii)
        return np.asarray(((a * u + b) * u + c) * u + d)

    def slope(self, radii: Array) -> Array:
        """f'(r) / r, and zero at the centre."""
        u, (a, b, c, _) = self._pieces(radii)
        return np.asarray(((3 * a * u + 2 * b) * u + c) / np.maximum(radii, 1e-15))

    def harmonics(self, vectors: Array) -> Array:
        """r^l Y_lm as [m, point]."""
        return self.tensors @ tensor_powers(vectors, self.degree)

    def values(self, vectors: Array, radii: Array) -> Array:
        return np.asarray(self.radial(radii) * self.harmonics(vectors))

    def gradients(self, vectors: Array, radii: Array) -> Array:
        """[m, axis, point]"""
        result = (self.slope(radii) * self.harmonics(vectors))[:, None] * vectors
        if self.degree:
            result += self.degree * self.radial(radii) * (
                self.tensors.reshape(3 * self.size, -1)
                @ tensor_powers(vectors, self.degree - 1)).reshape(result.shape)
        return np.asarray(result)
