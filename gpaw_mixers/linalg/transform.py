"""FFTs of an undivided grid that keep the long waves alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from gpaw_mixers.linalg.space import Array, Operator

# Numbers in a slice that passes through the processor's cache at once.
SLICE = 2**15


class PrunedTransform:
    """Between a grid and the amplitudes of up to ``half_waves`` along each axis.

    An amplitude does not depend on the grid, so two transforms with the same
    ``walls`` and ``half_waves`` carry a function from one grid to the other.
    """

    def __init__(self, intervals: Sequence[int], walls: Array,
                 half_waves: Sequence[int]) -> None:
        self._lengths = list(np.subtract(intervals, walls))  # of the whole spectrum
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

    def analyse(self, grid: Array) -> Array:
        forward = self._forward
        planes = _by_slices(lambda part: forward(forward(part, 2), 1), grid, 0)
        return _by_slices(lambda part: forward(part, 0), planes, 1)

    def synthesise(self, amplitudes: Array) -> Array:
        backward = self._backward
        planes = _by_slices(lambda part: backward(part, 0), amplitudes, 1)
        return _by_slices(lambda part: backward(backward(part, 1), 2), planes, 0)

    def _forward(self, array: Array, c: int) -> Array:
        spectrum = self._transforms[c][0](array, axis=c, norm='forward')
        return np.asarray(spectrum[_along(c, self.kept[c])])

    def _backward(self, array: Array, c: int) -> Array:
        shape = (*array.shape[:c], self._lengths[c], *array.shape[c + 1:])
        spectrum = np.zeros(shape, array.dtype)
        spectrum[_along(c, self.kept[c])] = array
        return np.asarray(self._transforms[c][1](spectrum, axis=c, norm='forward',
                                                 overwrite_x=True))


def _along(c: int, index: slice | Array) -> tuple[slice | Array, ...]:
    return (*[slice(None)] * c, index)


def _by_slices(transform: Operator, array: Array, c: int) -> Array:
    """Apply a transform that leaves axis c alone, a slice of that axis at a time."""
    sample = transform(array[_along(c, slice(1))])
    shape = list(sample.shape)
    shape[c] = array.shape[c]
    result = np.empty(shape, sample.dtype)
    thickness = max(SLICE * shape[c] // max(array.size, result.size), 1)
    for start in range(0, shape[c], thickness):
        part = _along(c, slice(start, start + thickness))
        result[part] = transform(array[part])
    return result
