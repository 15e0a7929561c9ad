"""The smooth Hamiltonian on a whole grid in single precision, for the corrections."""

import numpy as np
from scipy.linalg import get_blas_funcs

from gpaw_mixers.linalg.space import Array

CHUNK = 16384  # real numbers that take all the stencil's terms while in the cache


class StencilHamiltonian:
    """A potential, plus a stencil with these offsets [term, axis] and coefficients.

    ``phases`` are those of a state after one period along each axis; 0 for a wall.
    """

    def __init__(self, potential: Array, offsets: Array, coefficients: Array,
                 phases: Array) -> None:
        self.shape, self.phases = potential.shape, phases
        central = ~offsets.any(axis=1)
        self.diagonal = (potential + coefficients[central].sum()).astype(np.float32)
        self.reach = abs(offsets).max(axis=0).tolist()
        self.inner = tuple(slice(reach, reach + n)
                           for reach, n in zip(self.reach, self.shape, strict=True))
        # In a grid with margins, each term is a shift of the flat array.
        self.padded, self.image = np.zeros(
            (2, *np.add(self.shape, 2 * np.array(self.reach))),
            np.complex64 if np.iscomplexobj(phases) else np.float32)
        strides = np.array(self.padded.strides) // 4
        self.terms = list(zip((offsets[~central] @ strides).tolist(),
                              coefficients[~central].tolist(), strict=True))
        self.margin = int(self.reach @ strides)

    def __call__(self, states: Array) -> Array:
        result = np.empty_like(states)
        source, image = (each.reshape(-1).view(np.float32)
                         for each in (self.padded, self.image))
        add, end = get_blas_funcs('axpy', (source,)), len(source) - self.margin
        for state, out in zip(states.reshape(-1, *self.shape),
                              result.reshape(-1, *self.shape), strict=True):
            self._fill(state)
            image[:] = 0.0
            for start in range(self.margin, end, CHUNK):
                length = min(CHUNK, end - start)
                for shift, coefficient in self.terms:
                    add(source, image, length, coefficient, start + shift, 1, start, 1)
            np.multiply(self.diagonal, state, out=out)
            out += self.image[self.inner]
        return result

    def _fill(self, state: Array) -> None:
        self.padded[self.inner] = state
        for c in np.flatnonzero(self.phases).tolist():
            planes, phase = self.padded.swapaxes(0, c), self.phases[c].item()
            n, reach = self.shape[c], self.reach[c]
            for step in range(reach):  # a short axis repeats within the margin
                planes[n + reach + step] = phase * planes[reach + step]
                planes[reach - 1 - step] = planes[n + reach - 1 - step] / phase
