"""Bloch functions on another grid, and the symmetry of a coarse periodic one."""

from math import prod

import numpy as np
from scipy import fft

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box, LongWaves, along_axes


def resampled(grids: Array, box: Box, kpt: Array, shape: tuple[int, ...]) -> Array:
    """This box's share of the periodic parts, with the waves that ``shape`` holds."""
    matrices = []
    for c, n in enumerate(shape):
        orders = np.arange(-((n - 1) // 2), (n + 1) // 2)
        fine = np.arange(box.start[c], box.end[c]) / box.size[c]
        matrix = (np.exp(2j * np.pi * np.outer(np.arange(n) / n, orders))
                  @ np.exp(-2j * np.pi * np.outer(orders + kpt[c], fine))) / box.size[c]
        matrices.append(np.ascontiguousarray(
            matrix if np.iscomplexobj(grids) else matrix.real, grids.dtype))
    return along_axes(grids, dict(enumerate(matrices)))


def regridded(grid: Array, old: Box, new: Box, kpt: Array) -> Array:
    """A Bloch function in units of the cell, from one box's grid to the other's."""
    matrices = []
    for c, (m, n) in enumerate(zip(old.size, new.size, strict=True)):
        source = np.arange(old.start[c], old.end[c]) / m
        target = np.arange(new.walls[c], n) / n
        if m == n:
            matrix = np.equal.outer(target, source)
        elif old.walls[c] and new.walls[c]:
            orders = np.pi * np.arange(1, min(m, n))
            matrix = (np.sin(np.outer(target, orders))
                      @ np.sin(np.outer(orders, source)) * 2 / m)
        else:
            highest = (min(m, n) - 1) // 2
            orders = 2j * np.pi * (np.arange(-highest, highest + 1) + kpt[c])
            matrix = (np.exp(np.outer(target, orders))
                      @ np.exp(-np.outer(orders, source)) / m)
        matrices.append(np.ascontiguousarray(
            matrix if np.iscomplexobj(grid) else matrix.real, grid.dtype))
    x, y, z = map(slice, new.start - new.walls, new.end - new.walls)
    return old.total(along_axes(grid, dict(enumerate(matrices))))[..., x, y, z]


def fit_into(orders: Array, shape: tuple[int, ...]) -> Array:
    """Which of the plane waves with these Miller indices [axis, wave] a grid holds."""
    return np.asarray((2 * abs(orders) < np.array(shape)[:, None]).all(axis=0))


def at_points(coefficients: Array, orders: Array, shape: tuple[int, ...],
              real: bool) -> Array:
    """Plane waves [..., G] on a flat grid. Real functions list G and -G once."""
    front, (x, y, z) = coefficients.shape[:-1], orders
    box = (*shape[:2], shape[2] // 2 + 1) if real else shape
    spectrum = np.zeros((*front, prod(box)), np.complex64)
    spectrum[..., np.ravel_multi_index((x, y, z), box, mode='wrap')] = coefficients
    if real:
        edge = z == 0
        spectrum[..., np.ravel_multi_index((-x[edge], -y[edge], 0), box, mode='wrap')
                 ] = coefficients[..., edge].conj()
    values = (fft.irfftn if real else fft.ifftn)(spectrum.reshape(*front, *box), shape,
                                                 norm='forward', overwrite_x=True)
    return np.asarray(values.reshape(*front, prod(shape)))


class GridSymmetry:
    """The mean of f(s U + t) over a group, for the waves within the cutoff.

    The grid need not share the symmetry, since the mean is taken over each star
    of wave vectors.
    """

    def __init__(self, waves: LongWaves, rotations: Array, translations: Array) -> None:
        self.waves = waves
        shape = np.array(waves.intervals)
        orders = np.array(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in shape),
                                      indexing='ij')).round().astype(int).reshape(3, -1)
        lengths = np.linalg.norm(2 * np.pi * np.linalg.inv(waves.box.cell) @ orders,
                                 axis=0)
        # No star may reach past the grid's own waves.
        reach = np.pi * (shape + shape % 2) / np.linalg.norm(waves.box.cell, axis=1)
        self.inside = np.flatnonzero(lengths < 0.9999 * min(waves.cutoff, *reach))
        orders = orders[:, self.inside]

        def images(rotation: Array) -> Array:
            return np.asarray(np.ravel_multi_index(
                tuple(rotation @ orders), waves.intervals, mode='wrap'))

        first = self.inside
        for rotation in rotations:
            first = np.minimum(first, images(rotation))
        self.weights = sum(
            (images(rotation) == first) * np.exp(2j * np.pi * shift @ orders)
            for rotation, shift in zip(rotations, translations, strict=True)
        ) / len(rotations)
        _, self.stars, sizes = np.unique(first, return_inverse=True, return_counts=True)
        self.sizes = sizes[self.stars]

    def __call__(self, coarse: Array) -> Array:
        spectrum = fft.fftn(self.waves.padded(coarse))
        parts = spectrum.ravel()[self.inside] * self.weights
        means = (np.bincount(self.stars, parts.real)
                 + 1j * np.bincount(self.stars, parts.imag))
        spectrum[:] = 0.0
        spectrum.flat[self.inside] = (means[self.stars] * np.conj(self.weights)
                                      * self.sizes)
        return self.waves.trimmed(fft.ifftn(spectrum).real)


class Gaussians:
    """A unit charge on each atom, as amplitudes of the long waves."""

    def __init__(self, waves: LongWaves, positions: Array, width: float) -> None:
        self.dv = waves.dv
        self.phases = [waves.phases(c, positions[:, c]) for c in range(3)]
        self.form = (np.exp(-waves.g2 * width**2 / 2)
                     * (waves.g2 < 0.9999 * waves.cutoff**2))

    def density(self, charges: Array) -> Array:
        x, y, z = self.phases
        planes = (charges[:, None] / self.dv * x).T[:, None, :] * y.T
        return np.asarray(self.form * (planes @ z).view(float))

    def means(self, potential: Array) -> Array:
        """The potential that each charge feels."""
        x, y, z = self.phases
        planes = (self.form * potential).view(complex) @ z.T.conj()
        return np.asarray(((planes.conj() * y.T).sum(axis=1) * x.T).real.sum(axis=0))
