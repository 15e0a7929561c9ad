"""The long waves of a distributed grid, held on a small grid on every rank.

Screening and the metric act on long waves only. Each rank projects its own
box on them, so one sum takes the place of a distributed FFT, and the fine
grid is never gathered. The projection is one matrix for each axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import fft

from gpaw_mixers.linalg.space import Array


@dataclass(frozen=True)
class Box:
    """One rank's part of a uniform grid."""

    cell: Array      # bohr
    size: Array      # intervals along each axis
    walls: Array     # axes that end in zeros; the others are periodic
    start: Array
    end: Array
    total: Callable[[Array], Array]  # sums over the ranks of the grid

    def has_points_of(self, other: 'Box') -> bool:
        """In units of the cell, and on all ranks."""
        differs = np.not_equal([self.size, self.start, self.end],
                               [other.size, other.start, other.end])
        return not self.total(np.array([float(differs.any())]))[0]


def squared_wave_numbers(box: Box, orders: list[Array]) -> Array:
    """|G|^2 for all combinations of so many wavelengths along each axis."""
    reciprocal = 2 * np.pi * np.linalg.inv(box.cell).T
    # A sine holds +k and -k, so its cross terms cancel.
    crossed = np.outer(~box.walls, ~box.walls) | np.eye(3, dtype=bool)
    tensor = reciprocal @ reciprocal.T * crossed
    k = np.meshgrid(*orders, indexing='ij', sparse=True)
    return np.asarray(
        sum(tensor[a, b] * k[a] * k[b] for a in range(3) for b in range(3))
    )


def sine_matrix(intervals: int) -> Array:
    """The transform between walls. It is its own inverse, and faster than an FFT."""
    points = np.arange(1, intervals)
    return np.asarray(np.sqrt(2 / intervals)
                      * np.sin(np.pi / intervals * np.outer(points, points)))


class LongWaves:
    """Functions whose waves have |G| < cutoff: sines between walls."""

    def __init__(self, box: Box, cutoff: float) -> None:
        self.box = box
        self.volume = abs(float(np.linalg.det(box.cell)))
        self._sine_axes = [c for c in range(3) if box.walls[c]]
        self._fourier_axes = [c for c in range(3) if not box.walls[c]]
        lengths = np.linalg.norm(box.cell, axis=1)
        # The sphere must fit into the fine grid's own waves.
        self.cutoff = min(cutoff, (np.pi * (box.size - 1) / lengths).min())

        self._matrices = []
        self.points = []  # fractional coordinates along each axis
        orders = []
        intervals = []
        highest = [max(int(self.cutoff * length / np.pi), 1) for length in lengths]
        for c, half_waves in enumerate(highest):
            fine = np.arange(box.start[c], box.end[c]) / box.size[c]
            if box.walls[c]:
                n = fft.next_fast_len(half_waves + 1, real=True)
                coarse = np.arange(1, n) / n
                k = np.pi * np.arange(1, half_waves + 1)
                matrix = 2 / n * (np.sin(np.outer(fine, k))
                                  @ np.sin(np.outer(k, coarse)))
                orders.append(np.arange(1, n) / 2)
            else:
                top = half_waves // 2
                n = fft.next_fast_len(2 * top + 1, real=True)
                coarse = np.arange(n) / n
                k = 2 * np.pi * np.arange(-top, top + 1)
                matrix = (np.exp(1j * np.outer(fine, k))
                          @ np.exp(-1j * np.outer(k, coarse))).real / n
                last = c == self._fourier_axes[-1]
                orders.append((fft.rfftfreq if last else fft.fftfreq)(n, 1 / n))
            self._matrices.append(np.ascontiguousarray(matrix))
            self.points.append(coarse)
            intervals.append(n)
        self.shape = tuple(len(points) for points in self.points)
        self.size = int(np.prod(self.shape))
        self._sines = {c: sine_matrix(intervals[c]) for c in self._sine_axes}
        self.intervals = tuple(intervals)
        self.dv = self.volume / np.prod(intervals)
        self._coarsening = np.prod(intervals) / np.prod(box.size)

        self.g2 = squared_wave_numbers(box, orders)
        # A sphere keeps the crystal's symmetry, and a soft edge does not ring.
        edge = np.clip(2 * np.sqrt(self.g2) / self.cutoff - 1, 0, 1)
        self.taper = (1 + np.cos(np.pi * edge)) / 2

    def restrict(self, fine: Array) -> Array:
        """Project this rank's box, and sum over the ranks."""
        coarse = _contract(fine, [matrix.T for matrix in self._matrices])
        return self.box.total(coarse * self._coarsening)

    def expand(self, coarse: Array) -> Array:
        """Interpolate to this rank's box."""
        return _contract(coarse, self._matrices, growing=True)

    def padded(self, coarse: Array) -> Array:
        """With the zeros on the walls, which makes the grid a periodic one."""
        if not self._sine_axes:
            return coarse
        return np.pad(coarse, [(int(wall), 0) for wall in self.box.walls])

    def trimmed(self, periodic: Array) -> Array:
        x, y, z = map(int, self.box.walls)
        return periodic[..., x:, y:, z:]

    def analyse(self, coarse: Array) -> Array:
        """The amplitudes of one or more functions, each shaped like ``g2``."""
        coarse, axes = along_axes(coarse, self._sines), self._fourier_axes
        return fft.rfftn(coarse, axes=[c - 3 for c in axes]) if axes else coarse

    def synthesise(self, amplitudes: Array) -> Array:
        if axes := self._fourier_axes:
            amplitudes = fft.irfftn(amplitudes, [self.shape[c] for c in axes],
                                    axes=[c - 3 for c in axes])
        return along_axes(amplitudes, self._sines)

    def convolve(self, coarse: Array, kernel: Array) -> Array:
        """Multiply each wave by a kernel that is shaped like ``g2``."""
        return self.synthesise(self.analyse(coarse) * kernel)

    def filter(self, fine: Array, kernel: Array) -> Array:
        return self.expand(self.convolve(self.restrict(fine), kernel))


def _contract(array: Array, matrices: list[Array], growing: bool = False) -> Array:
    """In the order in which the longest axis meets the smallest array."""
    order = sorted(range(3), key=lambda c: max(matrices[c].shape), reverse=growing)
    return along_axes(array, {c: matrices[c] for c in order})


def along_axes(grids: Array, matrices: dict[int, Array]) -> Array:
    """Apply matrices, in their order, to some of the last three axes."""
    for c, matrix in matrices.items():
        *front, x, y, z = grids.shape
        if c == 0:
            grids = (matrix @ grids.reshape(*front, x, y * z)).reshape(
                *front, len(matrix), y, z)
        elif c == 1:
            grids = matrix @ grids
        else:
            grids = (grids.reshape(prod([*front, x, y]), z) @ matrix.T).reshape(
                *front, x, y, len(matrix))
    return grids
