"""A cheap model of the smooth Hamiltonian on plane waves, for the corrections.

GPAW's grid has 2.8 times the points of the smallest box around the sphere of waves.
On that box the potential lacks its shortest waves, and products alias. That changes
H on a correction by about a percent, which only slows the approach to GPAW's states.
"""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array

# The lengths that FFTW transforms in one vectorised pass. Its transforms of other
# lengths take three times as long per point.
DIRECT = (*range(1, 17), 20, 25, 32, 64)
# So many bands lie side by side in a box, as the lanes of the processor's vectors.
# A box with more points than this would then leave the cache, and takes single bands.
LANES, MOST_POINTS = 8, 30_000


def factors(length: int) -> tuple[int, ...] | None:
    """One direct length, or two without a common divisor."""
    if length in DIRECT:
        return (length,)
    return next(((length // b, b) for b in DIRECT[::-1] if length % b == 0
                 and length // b in DIRECT and math.gcd(length // b, b) == 1), None)


def box_shape(cell: Array, cutoff: float, largest: Array) -> tuple[int, ...]:
    """For the waves whose kinetic energy is below ``cutoff``, in hartree."""
    spans = math.sqrt(2 * cutoff) * np.linalg.norm(cell, axis=1) / np.pi
    return tuple(next(filter(factors, range(math.ceil(span), most)), most)
                 for span, most in zip(spans, largest.tolist(), strict=True))


def _plans(shape: tuple[int, ...], lanes: int) -> tuple[Array, Any, Any]:
    import pyfftw

    box = pyfftw.empty_aligned((*shape, lanes), np.complex64)
    # An estimated plan takes no time to make, and rounds alike in every run.
    return box.reshape(-1, lanes), *(
        pyfftw.FFTW(box, box, tuple(range(len(shape))), direction, ['FFTW_ESTIMATE'])
        for direction in ('FFTW_BACKWARD', 'FFTW_FORWARD'))


class BoxPotential:
    """A potential, and a meta-GGA's de/dtau, at the points of the box.

    A transform of length a b is one of shape (a, b), if a and b share no divisor (Good,
    J. R. Stat. Soc. B 20, 361, 1958). Only the order of the waves and points differs.
    """

    def __init__(self, potential: Array, dedtau: Array | None = None) -> None:
        self.lengths, self.size = np.array(potential.shape), potential.size
        self.factors = [factors(n) or (n,) for n in potential.shape]
        self.shape = sum(self.factors, ())
        order = np.ix_(*(
            np.dot(n // np.array(parts), np.indices(parts).reshape(len(parts), -1)) % n
            for n, parts in zip(potential.shape, self.factors, strict=True)))
        self.means = potential.mean(), 0.0 if dedtau is None else dedtau.mean()
        self.lanes = LANES if self.size <= MOST_POINTS else 1
        # A plan has its own work array, so calculators in threads cannot share one.
        self.plans = cache(partial(_plans, self.shape))
        # For each number of lanes: a factor on the real numbers of the box.
        self.weights = [
            {lanes: np.repeat((grid[order] / self.size).astype(np.float32), 2 * lanes)
             for lanes in {1, self.lanes}}
            for grid in ([potential] if dedtau is None else [potential, dedtau / 2])]

    def places(self, orders: Array) -> Array:
        """In the flat box, of the waves with these Miller indices [axis, wave]."""
        return np.asarray(np.ravel_multi_index(
            [order for order, parts in zip(orders, self.factors, strict=True)
             for _ in parts], self.shape, mode='wrap'))

    def multiply(self, term: int, columns: Array, sources: Array,
                 places: Array) -> Array:
        """Waves [wave, lane] times the potential (term 0) or de/dtau / 2 (term 1)."""
        box, to_points, to_waves = self.plans(columns.shape[1])
        columns.take(sources, axis=0, out=box, mode='clip')
        to_points.execute()
        reals = box.view(np.float32).reshape(-1)
        reals *= self.weights[term][columns.shape[1]]
        to_waves.execute()
        return box.take(places, axis=0, mode='clip')


class BoxHamiltonian:
    """The model H on whole states in single precision, for waves with these G + k.

    ``real`` states list G and -G once, and two of them share a complex transform.
    """

    def __init__(self, potential: BoxPotential, orders: Array, kpt: Array,
                 vectors: Array, real: bool) -> None:
        self.potential, self.real, self.waves = potential, real, len(vectors)
        kinetic = (vectors**2).sum(axis=1) / 2
        # Waves beyond the box see the mean potential: their kinetic energy dominates.
        outside = (2 * abs(orders.T + kpt) > potential.lengths - 1e-6).any(axis=1)
        self.diagonal = np.repeat(kinetic + outside * (
            potential.means[0] + potential.means[1] * kinetic), 2).astype(np.float32)
        if real:
            orders, vectors = np.hstack([orders, -orders]), np.vstack([vectors,
                                                                       -vectors])
            outside = np.tile(outside, 2)
        self.outside, self.places = np.flatnonzero(outside), potential.places(orders)
        # The wave at each place of the box, or a row of zeros after the last wave
        self.sources = np.full(potential.size, len(outside))
        self.sources[self.places[~outside]] = np.flatnonzero(~outside)
        self.gradients = ([] if len(potential.weights) == 1 else
                          list(vectors.T.astype(np.float32)[:, :, None]))

    def __call__(self, states: Array) -> Array:
        """Rows of complex numbers, or of their real and imaginary parts."""
        result = (states.view(np.float32) * self.diagonal).view(np.complex64)
        rows, start = states.view(np.complex64), 0
        while left := len(rows) - start:
            lanes = self.potential.lanes
            lanes = lanes if 2 * left > (1 + self.real) * lanes else 1
            end = min(start + (1 + self.real) * lanes, len(rows))
            (self._add_real if self.real else self._add_complex)(
                rows[start:end], result[start:end], lanes)
            start = end
        return result.view(states.dtype)

    def _add_complex(self, rows: Array, out: Array, lanes: int) -> None:
        columns = np.zeros((self.waves + 1, lanes), np.complex64)
        columns[:-1, :len(rows)] = rows.T
        out += self._local(columns).T[:len(rows)]

    def _add_real(self, rows: Array, out: Array, lanes: int) -> None:
        half, waves = min(lanes, len(rows)), self.waves
        packed = np.zeros((lanes, 2 * waves + 1), np.complex64)
        packed[:half, :waves], packed[:half, waves:-1] = rows[:half], rows[:half].conj()
        second = 1j * rows[half:]
        packed[:len(second), :waves] += second
        packed[:len(second), waves:-1] -= second.conj()
        image = np.ascontiguousarray(self._local(np.ascontiguousarray(packed.T)).T)
        plus, minus = image[:half, :waves], image[:half, waves:].conj()
        out[:half] += 0.5 * (plus + minus)
        out[half:] -= 0.5j * (plus - minus)[:len(second)]

    def _local(self, columns: Array) -> Array:
        multiply, sources, places = self.potential.multiply, self.sources, self.places
        image = multiply(0, columns, sources, places)
        scaled = np.zeros_like(columns) if self.gradients else columns
        for gradient in self.gradients:
            np.multiply(gradient, columns[:-1].view(np.float32),
                        out=scaled[:-1].view(np.float32))
            image.view(np.float32)[:] += gradient * multiply(
                1, scaled, sources, places).view(np.float32)
        image[self.outside] = 0.0
        return image
