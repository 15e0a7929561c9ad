"""FFTs of an undivided grid that keep the long waves alone."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import fft

from gpaw_mixers.core.space import Array

# Numbers in a slice that passes through the processor's cache at once.
SLICE = 2**15

Index = tuple[slice | Array, ...]


class PrunedTransform:
    """Between a grid and the amplitudes of up to ``half_waves`` along each axis.

    An amplitude does not depend on the grid, so two transforms with the same
    ``walls`` and ``half_waves`` carry a function from one grid to the other.
    """

    def __init__(self, intervals: Sequence[int], walls: Array,
                 half_waves: Sequence[int]) -> None:
        self.shape = tuple(np.subtract(intervals, walls))
        self._lengths = list(self.shape)  # of the whole spectrum
        self._transforms = []
        self.kept = []  # indices into the whole spectrum, along each axis
        for c, highest in enumerate(half_waves):
            top = highest // 2
            if walls[c]:
                pair = partial(fft.dst, type=1), partial(fft.idst, type=1)
                kept = np.arange(highest)
            elif walls[c + 1:].all():  # the numbers are still real
                pair = partial(fft.rfft), partial(fft.irfft, n=intervals[c])
                kept = np.arange(top + 1)
                self._lengths[c] = intervals[c] // 2 + 1
            else:
                pair = partial(fft.fft), partial(fft.ifft)
                kept = np.arange(-top, top + 1)
            self._transforms.append(pair)
            self.kept.append(kept)
        self._dtype = float if walls.all() else complex
        self._real_planes = walls[1:].all()

    def analyse(self, grid: Array) -> Array:
        counts = [len(kept) for kept in self.kept]
        planes = np.empty((len(grid), *counts[1:]),
                          float if self._real_planes else complex)
        for part in _slices(grid, 0):
            planes[part] = self._forward(self._forward(grid[part], 2), 1)
        amplitudes = np.empty(counts, self._dtype)
        for part in _slices(planes, 1):
            amplitudes[part] = self._forward(planes[part], 0)
        return amplitudes

    def synthesise(self, amplitudes: Array) -> Array:
        planes = np.empty((self.shape[0], *amplitudes.shape[1:]),
                          float if self._real_planes else complex)
        for part in _slices(planes, 1):
            planes[part] = self._backward(amplitudes[part], 0)
        grid = np.empty(self.shape)
        for part in _slices(grid, 0):
            grid[part] = self._backward(self._backward(planes[part], 1), 2)
        return grid

    def _forward(self, array: Array, c: int) -> Array:
        spectrum = self._transforms[c][0](array, axis=c, norm='forward')
        return np.asarray(spectrum[_along(c, self.kept[c])])

    def _backward(self, array: Array, c: int) -> Array:
        shape = (*array.shape[:c], self._lengths[c], *array.shape[c + 1:])
        spectrum = np.zeros(shape, array.dtype)
        spectrum[_along(c, self.kept[c])] = array
        return np.asarray(self._transforms[c][1](spectrum, axis=c, norm='forward',
                                                 overwrite_x=True))


def _along(c: int, index: slice | Array) -> Index:
    return (*[slice(None)] * c, index)


def _slices(array: Array, c: int) -> Iterator[Index]:
    thickness = max(SLICE * array.shape[c] // array.size, 1)
    for start in range(0, array.shape[c], thickness):
        yield _along(c, slice(start, start + thickness))
