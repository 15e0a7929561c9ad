"""The non-local correlation of vdW-DF, by convolutions.

Román-Pérez and Soler (Phys. Rev. Lett. 103, 096102, 2009) interpolate the kernel in q:

    E = 1/2 sum_ab int theta_a (phi_ab * theta_b),    theta_a = n p_a(q_0).

Both p_a and the transform of phi_ab are cubic splines. The waves are grouped by the
spline's interval, so that each group is one matrix product. The index a comes last.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, RegularGridInterpolator

from gpaw_mixers.linalg.memory import MANY_TERMS
from gpaw_mixers.linalg.space import Array


def kernel_cubics(table: Array, longest: float, knots: Array, radius: float,
                  count: int) -> Array:
    """[interval, power, a, b]: phi_ab(k), from ``count`` radii up to ``radius``.

    ``table`` is phi(delta, D) on an even mesh, up to delta = 1 and D = ``longest``.
    """
    radii = np.arange(count) * radius / count
    lengths = np.arange(count // 2) * 2 * np.pi / radius
    first, second = np.triu_indices(len(knots))
    sums = (knots[first] + knots[second])[:, None]
    distances = sums / 2 * radii
    deltas = (distances > 0) * (knots[second] - knots[first])[:, None]
    deltas /= sums + (sums == 0)
    phi, near = np.zeros_like(distances), distances < longest
    phi[near] = RegularGridInterpolator(
        (np.linspace(0, 1, len(table)), np.linspace(0, longest, table.shape[1])),
        table)((deltas[near], distances[near]))
    transforms = -fft.rfft(radii * phi).imag[:, :len(lengths)]
    transforms[:, 1:] /= lengths[1:]
    transforms[:, 0] = phi @ radii**2
    pairs = np.zeros((len(knots), len(knots)), int)
    pairs[first, second] = pairs[second, first] = np.arange(len(first))
    cubics = CubicSpline(lengths, 4 * np.pi * radius / count * transforms.T,
                         bc_type='natural').c
    return np.asarray(cubics[::-1].swapaxes(0, 1)[:, :, pairs])


def _powers(offsets: Array) -> Array:
    squares = offsets * offsets
    return np.column_stack([np.ones_like(offsets), offsets, squares, squares * offsets])


class Convolution:
    """The convolution of this rank's theta_a, which are those that are ``own``.

    ``basis`` is p_a as [interval, power, a]. Each wave of a real transform of ``shape``
    lies in one of the kernel's ``intervals``, at an offset from its start.
    """

    def __init__(self, basis: Array, kernel: Array, own: list[int],
                 shape: tuple[int, ...], intervals: Array, offsets: Array,
                 total: Callable[[Array], None]) -> None:
        self.own, self.shape, self.total = own, shape, total
        self.basis = np.ascontiguousarray(basis[..., own])
        self.order = np.argsort(intervals, axis=None, kind='stable')
        self.offsets = offsets.ravel()[self.order]
        ends = np.bincount(intervals.ravel()).cumsum()
        self.groups = [(j, slice(start, min(start + MANY_TERMS, end)))
                       for j, (first, end) in enumerate(pairwise([0, *ends]))
                       for start in range(first, end, MANY_TERMS)]
        self.kernel = kernel[:len(ends), :, own].reshape(len(ends), 4 * len(own), -1)

    def _pieces(self, intervals: Array,
                offsets: Array) -> Iterator[tuple[slice, Array, Array]]:
        for start in range(0, intervals.size, MANY_TERMS):
            some = slice(start, start + MANY_TERMS)
            yield (some, self.basis.take(intervals.ravel()[some], axis=0),
                   _powers(offsets.ravel()[some]))

    def __call__(self, density: Array, intervals: Array, offsets: Array) -> Array:
        """This rank's share of sum_a p_a F_a and sum_a p_a' F_a; F = phi * theta."""
        thetas = np.empty((density.size, 1, len(self.own)))
        for some, cubics, powers in self._pieces(intervals, offsets):
            np.matmul((density.ravel()[some, None] * powers)[:, None], cubics,
                      out=thetas[some])
        waves = fft.rfftn(thetas.reshape(*density.shape, -1), self.shape, (0, 1, 2))
        del thetas
        self._times_kernel(waves.reshape(len(self.order), -1))
        fields = fft.irfftn(waves, self.shape, (0, 1, 2), overwrite_x=True)[
            tuple(map(slice, density.shape))].reshape(density.size, -1, 1)
        result = np.empty((2, density.size))
        for some, cubics, powers in self._pieces(intervals, offsets):
            summed = (cubics @ fields[some])[..., 0]
            result[0, some] = np.einsum('gp,gp->g', summed, powers)
            result[1, some] = (summed[:, 1:] * powers[:, :3]) @ [1.0, 2.0, 3.0]
        return result.reshape(2, *density.shape)

    def _times_kernel(self, waves: Array) -> None:
        for interval, some in self.groups:
            places = self.order[some]
            part = np.ascontiguousarray(waves.take(places, axis=0).T).view(float)
            powers = np.repeat(_powers(self.offsets[some]).T, 2, axis=1)
            image = self.kernel[interval].T @ (powers[:, None] * part).reshape(
                -1, part.shape[1])
            self.total(image)
            waves[places] = image.view(complex)[self.own].T
