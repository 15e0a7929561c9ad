"""Fourier transforms of a box in single precision, in the lengths that are fast.

An axis of length a b becomes two axes. If a and b share no divisor, only the order of
the waves and points differs (Good, J. R. Stat. Soc. B 20, 361, 1958). Otherwise a
phase lies between the two transforms (Cooley and Tukey, Math. Comput. 19, 297, 1965).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gpaw_mixers.linalg.space import Array, single

# The lengths that FFTW transforms in one vectorised pass. Its transforms of other
# lengths take three times as long per point.
DIRECT = (*range(1, 17), 20, 25, 32, 64)
# So many bands lie side by side in a box, as the lanes of the processor's vectors.
# A box with more points than this would then leave the cache, and takes single bands.
LANES, MOST_POINTS = 8, 30_000

Step = Callable[[], object]


def _pairs(length: int) -> list[tuple[int, int]]:
    return [(length // b, b) for b in DIRECT[::-1]
            if length % b == 0 and length // b in DIRECT]


def factors(length: int) -> tuple[int, ...] | None:
    """One direct length, or two without a common divisor."""
    if length in DIRECT:
        return (length,)
    return next((pair for pair in _pairs(length) if math.gcd(*pair) == 1), None)


def _needs_phases(parts: tuple[int, ...]) -> bool:
    return len(parts) == 2 and math.gcd(*parts) > 1


class BoxTransform:
    """The transforms of one box. Threads cannot share its work arrays."""

    def __init__(self, lengths: tuple[int, ...]) -> None:
        self.lengths, self.size = np.array(lengths), math.prod(lengths)
        self.factors = [factors(n) or min(_pairs(n), key=sum, default=(n,))
                        for n in lengths]
        self.shape = sum(self.factors, ())
        self.lanes = LANES if self.size <= MOST_POINTS else 1
        # Indexes a grid, to give its points in the order of the flat box
        self.order = np.ix_(*(
            np.arange(n) if _needs_phases(parts) else
            np.dot(n // np.array(parts), np.indices(parts).reshape(len(parts), -1)) % n
            for n, parts in zip(lengths, self.factors, strict=True)))
        self._plans: dict[int, tuple[Array, list[Step], list[Step]]] = {}

    def places(self, orders: Array) -> Array:
        """In the flat box, of the waves with these Miller indices [axis, wave]."""
        indices = []
        for order, parts in zip(orders, self.factors, strict=True):
            indices += ([order, order // parts[0]] if _needs_phases(parts)
                        else [order] * len(parts))
        return np.asarray(np.ravel_multi_index(indices, self.shape, mode='wrap'))

    def to_points(self, columns: Array, sources: Array) -> Array:
        """The box [point, lane], whose places first hold these rows of ``columns``."""
        lanes = columns.shape[1]
        if lanes not in self._plans:
            self._plans[lanes] = self._planned(lanes)
        box, steps, _ = self._plans[lanes]
        columns.take(sources, axis=0, out=box, mode='clip')
        for step in steps:
            step()
        return box

    def to_waves(self, box: Array, places: Array) -> Array:
        """The adjoint, on the box that ``to_points`` has returned."""
        for step in self._plans[box.shape[1]][2]:
            step()
        return box.take(places, axis=0, mode='clip')

    def _planned(self, lanes: int) -> tuple[Array, list[Step], list[Step]]:
        import pyfftw

        box = pyfftw.empty_aligned((*self.shape, lanes), np.complex64)
        starts = np.cumsum([0, *map(len, self.factors)])
        late = [int(start) for start, parts in zip(starts, self.factors, strict=False)
                if _needs_phases(parts)]
        early = [axis for axis in range(len(self.shape)) if axis not in late]
        indices = np.indices(box.shape, sparse=True)
        phases = math.prod(
            (np.exp(2j * np.pi * indices[c] * indices[c + 1]
                    / math.prod(self.shape[c:c + 2])) for c in late), start=np.ones(1))

        def steps(direction: str, phases: Array) -> list[Step]:
            # An estimated plan takes no time to make, and rounds alike in every run.
            first, *rest = (
                pyfftw.FFTW(box, box, axes, direction, ['FFTW_ESTIMATE']).execute
                for axes in (early, late) if axes)
            return [first] if not rest else [first, partial(
                np.multiply, box, np.ascontiguousarray(np.broadcast_to(
                    single(phases), box.shape)), out=box), *rest]

        return (box.reshape(-1, lanes), steps('FFTW_BACKWARD', phases),
                steps('FFTW_FORWARD', phases.conj())[::-1])
