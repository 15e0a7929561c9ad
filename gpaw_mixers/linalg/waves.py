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

from gpaw_mixers.linalg.space import Array, single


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
    """Functions whose waves have |G| < cutoff: sines between walls.

    Amplitudes are real arrays shaped like ``g2``, in which a wave's real and imaginary
    part lie side by side. Their dot product is that of the values on the small grid.
    """

    def __init__(self, box: Box, cutoff: float) -> None:
        self.box = box
        self.volume = abs(float(np.linalg.det(box.cell)))
        lengths = np.linalg.norm(box.cell, axis=1)
        # The sphere must fit into the fine grid's own waves.
        self.cutoff = min(cutoff, (np.pi * (box.size - 1) / lengths).min())
        # Along the last periodic axis, each wave stands for its opposite too.
        self._halved = max(np.flatnonzero(~box.walls), default=None)

        self._orders, intervals = [], []  # wavelengths and steps along each axis
        for c, length in enumerate(lengths):
            half_waves = max(int(self.cutoff * length / np.pi), 1)
            top = half_waves // 2
            self._orders.append(np.arange(1, half_waves + 1) / 2 if box.walls[c] else
                                np.arange(0 if c == self._halved else -top, top + 1))
            intervals.append(fft.next_fast_len(
                1 + (half_waves if box.walls[c] else 2 * top), real=True))
        self.intervals = tuple(intervals)
        # Fractional coordinates along each axis
        self.points = [np.arange(int(wall), n) / n
                       for wall, n in zip(box.walls, intervals, strict=True)]
        self.shape = tuple(len(points) for points in self.points)
        self.size = int(np.prod(self.shape))
        self.dv = self.volume / np.prod(intervals)
        self._coarsening = np.prod(intervals) / np.prod(box.size)

        x, y, z = transforms = [self.phases(c, self.points[c]) for c in range(3)]
        self._matrices = [
            (self.phases(c, np.arange(box.start[c], box.end[c]) / box.size[c]).conj()
             @ transforms[c].T).real.copy() for c in range(3)]
        both_ways = [x.T.copy(), y.T.copy(), z.view(float),
                     x.conj(), y.conj(), z.view(float).T.copy()]
        self._transforms = {8: both_ways, 4: list(map(single, both_ways))}

        self.g2 = squared_wave_numbers(box, self._orders).repeat(2, axis=2)
        # A sphere keeps the crystal's symmetry, and a soft edge does not ring.
        edge = np.clip(2 * np.sqrt(self.g2) / self.cutoff - 1, 0, 1)
        self.taper = (1 + np.cos(np.pi * edge)) / 2

    def phases(self, axis: int, coordinates: Array) -> Array:
        """[point, wave]: one axis's factor in the amplitudes of a unit at a point."""
        orders, n = self._orders[axis], self.intervals[axis]
        angles = 2 * np.pi * np.outer(coordinates, orders)
        if self.box.walls[axis]:
            return np.asarray(np.sqrt(2 / n) * np.sin(angles), complex)
        copies = 1 + (axis == self._halved) * (orders > 0)
        return np.asarray(np.sqrt(copies / n) * np.exp(-1j * angles))

    def restrict(self, fine: Array) -> Array:
        """Project this rank's box, and sum over the ranks."""
        coarse = _contract(fine, [matrix.T for matrix in self._matrices])
        return self.box.total(coarse * self._coarsening)

    def expand(self, coarse: Array) -> Array:
        """Interpolate to this rank's box."""
        return _contract(coarse, self._matrices, growing=True)

    def padded(self, coarse: Array) -> Array:
        """With the zeros on the walls, which makes the grid a periodic one."""
        if not self.box.walls.any():
            return coarse
        return np.pad(coarse, [(int(wall), 0) for wall in self.box.walls])

    def trimmed(self, periodic: Array) -> Array:
        x, y, z = map(int, self.box.walls)
        return periodic[..., x:, y:, z:]

    def analyse(self, coarse: Array) -> Array:
        """The amplitudes of one or more functions, in their own precision.

        On so small a grid, a matrix for each axis is faster than an FFT.
        """
        x, y, z = self._transforms[coarse.itemsize][:3]
        lines = along_axes(coarse, {2: z.T}).view(x.dtype)
        return along_axes(lines, {1: y, 0: x}).view(z.dtype)

    def synthesise(self, amplitudes: Array) -> Array:
        x, y, z = self._transforms[amplitudes.itemsize][3:]
        lines = along_axes(amplitudes.view(x.dtype), {0: x, 1: y})
        return along_axes(lines.view(z.dtype), {2: z.T})

    def convolve(self, coarse: Array, kernel: Array) -> Array:
        """Multiply each wave by a kernel that is shaped like ``g2``."""
        return self.synthesise(self.analyse(coarse) * kernel)

    def amplitudes(self, fine: Array) -> Array:
        """Of a function of which each rank has its box."""
        return self.analyse(self.restrict(fine))

    def values(self, amplitudes: Array) -> Array:
        """In this rank's box."""
        return self.expand(self.synthesise(amplitudes))

    def filter(self, fine: Array, kernel: Array) -> Array:
        return self.values(kernel * self.amplitudes(fine))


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
