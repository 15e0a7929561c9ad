"""The smooth Hamiltonian and the density of plane waves, in single precision.

On GPAW's grid they are GPAW's own, to that rounding. That grid has 2.8 times the
points of the smallest box around the sphere of waves. On that box the potential lacks
its shortest waves, and products alias. That changes H on a correction by about a
percent, which only slows the approach to GPAW's states.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpaw_mixers.eigensolver.box_transform import BoxTransform, factors
from gpaw_mixers.linalg.space import Array


def box_shape(cell: Array, cutoff: float, largest: Array) -> tuple[int, ...]:
    """For the waves whose kinetic energy is below ``cutoff``, in hartree."""
    spans = math.sqrt(2 * cutoff) * np.linalg.norm(cell, axis=1) / np.pi
    return tuple(next(filter(factors, range(math.ceil(span), most)), most)
                 for span, most in zip(spans, largest.tolist(), strict=True))


class BoxPotential:
    """A potential, and a meta-GGA's de/dtau, at the points of the box."""

    def __init__(self, transform: BoxTransform, potential: Array,
                 dedtau: Array | None = None) -> None:
        self.transform = transform
        self.means = potential.mean(), 0.0 if dedtau is None else dedtau.mean()
        # For each number of lanes: a factor on the real numbers of the box.
        self.weights = [
            {lanes: np.repeat((grid[transform.order] / grid.size).astype(np.float32),
                              2 * lanes) for lanes in {1, transform.lanes}}
            for grid in ([potential] if dedtau is None else [potential, dedtau / 2])]


class BoxWaves:
    """One k-point's waves in a box, by their Miller indices [axis, wave].

    ``real`` states list G and -G once, and two of them share a complex transform.
    States are whole rows of complex numbers, or of their real and imaginary parts.
    """

    def __init__(self, transform: BoxTransform, orders: Array, kpt: Array,
                 real: bool) -> None:
        self.transform, self.real, self.count = transform, real, orders.shape[1]
        outside = (2 * abs(orders + kpt[:, None])
                   > transform.lengths[:, None] - 1e-6).any(axis=0)
        if real:
            orders, outside = np.hstack([orders, -orders]), np.tile(outside, 2)
        self.outside, self.places = np.flatnonzero(outside), transform.places(orders)
        # The wave at each place of the box, or a row of zeros after the last wave
        self.sources = np.full(transform.size, len(outside))
        self.sources[self.places[~outside]] = np.flatnonzero(~outside)

    def in_lanes(self, states: Array) -> Iterator[tuple[slice, Array]]:
        """Some bands at a time, as columns [wave, lane]."""
        rows, start = states.view(np.complex64), 0
        while left := len(rows) - start:
            lanes = self.transform.lanes
            lanes = lanes if 2 * left > (1 + self.real) * lanes else 1
            own = slice(start, min(start + (1 + self.real) * lanes, len(rows)))
            yield own, self._columns(rows[own], lanes)
            start = own.stop

    def _columns(self, rows: Array, lanes: int) -> Array:
        half, count = min(lanes, len(rows)), self.count
        packed = np.zeros((lanes, (1 + self.real) * count + 1), np.complex64)
        packed[:half, :count] = rows[:half]
        if self.real:
            packed[:half, count:-1] = rows[:half].conj()
            second = 1j * rows[half:]
            packed[:len(second), :count] += second
            packed[:len(second), count:-1] -= second.conj()
        return np.ascontiguousarray(packed.T)

    def add_lanes(self, out: Array, columns: Array) -> None:
        """The way back from ``in_lanes``."""
        half = min(columns.shape[1], len(out))
        if not self.real:
            out += columns.T[:half]
            return
        image = np.ascontiguousarray(columns.T)
        plus, minus = image[:half, :self.count], image[:half, self.count:].conj()
        out[:half] += 0.5 * (plus + minus)
        out[half:] -= 0.5j * (plus - minus)[:len(out) - half]

    def squares(self, states: Array) -> Array:
        """The sum of their |psi|^2 on the box's grid."""
        transform, sums = self.transform, {}
        for _, columns in self.in_lanes(states):
            reals = transform.to_points(columns, self.sources).view(np.float32)
            reals *= reals
            if columns.shape[1] not in sums:
                sums[columns.shape[1]] = np.zeros_like(reals)
            sums[columns.shape[1]] += reals
        grid = np.zeros(transform.lengths)
        for each in sums.values():
            grid[transform.order] += (each @ np.ones(each.shape[1], each.dtype)
                                      ).reshape(grid.shape)
        return grid


class BoxHamiltonian:
    """H on whole states, for waves with these vectors G + k."""

    def __init__(self, potential: BoxPotential, waves: BoxWaves,
                 vectors: Array) -> None:
        self.potential, self.waves = potential, waves
        kinetic = np.einsum('gv,gv->g', vectors, vectors) / 2
        # Waves beyond the box see the mean potential: their kinetic energy dominates.
        outside = waves.outside[waves.outside < waves.count]
        kinetic[outside] += potential.means[0] + potential.means[1] * kinetic[outside]
        self.diagonal = np.repeat(kinetic.astype(np.float32), 2)
        self.gradients = [] if len(potential.weights) == 1 else list(
            np.vstack([vectors, -vectors][:1 + waves.real]).T.astype(np.float32)[
                :, :, None])

    def __call__(self, states: Array) -> Array:
        result = (states.view(np.float32) * self.diagonal).view(np.complex64)
        for own, columns in self.waves.in_lanes(states):
            self.waves.add_lanes(result[own], self._local(columns))
        return result.view(states.dtype)

    def _local(self, columns: Array) -> Array:
        image = self._times(0, columns)
        scaled = np.zeros_like(columns) if self.gradients else columns
        for gradient in self.gradients:
            np.multiply(gradient, columns[:-1].view(np.float32),
                        out=scaled[:-1].view(np.float32))
            image.view(np.float32)[:] += gradient * self._times(1, scaled).view(
                np.float32)
        image[self.waves.outside] = 0.0
        return image

    def _times(self, term: int, columns: Array) -> Array:
        """Waves [wave, lane] times the potential (term 0) or de/dtau / 2 (term 1)."""
        transform = self.waves.transform
        box = transform.to_points(columns, self.waves.sources)
        reals = box.view(np.float32).reshape(-1)
        reals *= self.potential.weights[term][columns.shape[1]]
        return transform.to_waves(box, self.waves.places)
