"""Bloch functions on another grid, and the symmetry of a coarse periodic one."""

import numpy as np
from scipy import fft

from gpaw_mixers.linalg.space import Array, single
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


def on_box(coefficients: Array, orders: Array, shape: tuple[int, ...],
           real: bool) -> Array:
    """The spectrum of plane waves [..., G]; real functions list G and -G once."""
    kept = (2 * abs(orders) < np.array(shape)[:, None]).all(axis=0)
    x, y, z = orders[:, kept]
    spectrum = np.zeros((*coefficients.shape[:-1], *shape), np.complex64)
    spectrum[..., x, y, z] = coefficients[..., kept]
    if real:
        spectrum[..., -x, -y, -z] = coefficients[..., kept].conj()
    return spectrum[..., :shape[2] // 2 + 1] if real else spectrum


def at_points(spectrum: Array, shape: tuple[int, ...], real: bool,
              points: slice) -> Array:
    """The values at a run of the flat grid's points. Only their planes are summed."""
    area = shape[1] * shape[2]
    planes = np.arange(points.start // area, -(-points.stop // area))
    phases = np.exp(2j * np.pi / shape[0] * np.outer(planes, np.arange(shape[0])))
    part = along_axes(single(spectrum), {0: single(phases)})
    values = (fft.irfft2 if real else fft.ifft2)(part, shape[1:], norm='forward',
                                                 overwrite_x=True)
    first = points.start % area
    return np.asarray(values.reshape(*values.shape[:-3], len(planes) * area)[
        ..., first:first + points.stop - points.start])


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
    """A unit charge on each atom, with the waves that the coarse grid holds."""

    def __init__(self, waves: LongWaves, positions: Array, width: float) -> None:
        self.waves = waves
        *first, last = waves.intervals
        orders = [*(fft.fftfreq(n, 1 / n) for n in first), fft.rfftfreq(last, 1 / last)]
        self.phases = [np.exp(-2j * np.pi * np.outer(positions[:, c], orders[c]))
                       for c in range(3)]
        vectors = np.stack(np.meshgrid(*orders, indexing='ij'), axis=-1)
        g2 = ((2 * np.pi * vectors @ np.linalg.inv(waves.box.cell).T)**2).sum(axis=-1)
        self.form = np.exp(-g2 * width**2 / 2) * (g2 < 0.9999 * waves.cutoff**2)

    def density(self, charges: Array) -> Array:
        x, y, z = self.phases
        planes = (charges[:, None] * x).T[:, None, :] * y.T
        return self.waves.trimmed(fft.irfftn(
            self.form * (planes @ z) / self.waves.volume, self.waves.intervals,
            norm='forward'))

    def means(self, potential: Array) -> Array:
        """The potential that each charge feels."""
        x, y, z = self.phases
        spectrum = self.form * fft.rfftn(self.waves.padded(potential), norm='forward')
        spectrum[..., 1:] *= 2  # for -G
        return np.asarray(np.einsum('xya,ax,ay->a', spectrum.conj() @ z.T, x, y).real)
