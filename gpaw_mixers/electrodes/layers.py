"""An approximate inverse of -div(epsilon grad), from that of flat layers.

    M = s A_layers^-1 s,    s^2 = epsilon_layers(z) / epsilon(r)

With a uniform layer this is the preconditioner of Fisicaro et al. (J. Chem. Phys. 144,
014103, 2016). Theirs misses the jump of the field at a slab's surface.
"""

import numpy as np
from scipy import fft, linalg, ndimage

from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.linalg.waves import Box, along_axes, sine_matrix, squared_wave_numbers

# Grid points. A sharper s has kinks, to which the true operator gives a high energy.
BLUR = 1.0
# 1/bohr^2. A lower eigenvalue is that of the constant, in a periodic cell.
ZERO = 1e-9


def _curvature(box: Box) -> Array:
    """-d^2/dz^2 as a matrix."""
    n, walled = int(box.size[2]), box.walls[2]
    orders = np.arange(1, n) / 2 if walled else fft.fftfreq(n, 1 / n)
    squares = squared_wave_numbers(box, [np.zeros(1), np.zeros(1), orders])[0, 0]
    return np.asarray(sine_matrix(n) * squares @ sine_matrix(n) if walled
                      else linalg.circulant(fft.ifft(squares).real))


def _modes(curvature: Array, epsilon: Array) -> tuple[Array, Array]:
    """Those of -(epsilon phi')' = lambda epsilon phi."""
    root = np.sqrt(epsilon)
    matrix = curvature * np.outer(root, root)
    matrix += np.diag(epsilon * curvature.sum(axis=1) - matrix.sum(axis=1))
    values, modes = linalg.eigh(matrix, np.diag(epsilon))
    return np.maximum(values, 0.0), modes


class LayeredInverse:
    """The preconditioner M on a whole grid, in single precision."""

    def __init__(self, box: Box, epsilon: Array) -> None:
        logarithm = ndimage.gaussian_filter(
            np.log(single(epsilon)), BLUR, truncate=2.0,
            mode=['nearest' if wall else 'wrap' for wall in box.walls])
        layers = logarithm.mean(axis=(0, 1), dtype=float)
        self.scale = np.exp((single(layers) - logarithm) / 2)
        values, modes = _modes(_curvature(box), np.exp(layers))
        self.axes = [c for c in (0, 1) if not box.walls[c]]
        self.lengths = [int(box.size[c]) for c in self.axes]
        sines, orders = {}, []
        for c, n in enumerate(box.size[:2].tolist()):
            if box.walls[c]:
                sines[c] = single(sine_matrix(n))
                orders.append(np.arange(1, n) / 2)
            else:
                frequencies = fft.rfftfreq if c == self.axes[-1] else fft.fftfreq
                orders.append(frequencies(n, 1 / n))
        self.forward = sines | {2: single(modes.T)}
        self.backward = sines | {2: single(modes)}
        values = values + squared_wave_numbers(box, [*orders, np.zeros(1)])
        self.kernel = single(np.divide(1, values, out=np.zeros_like(values),
                                       where=values > ZERO))

    def __call__(self, source: Array) -> Array:
        grid = along_axes(self.scale * single(source), self.forward)
        if self.axes:
            grid = fft.irfftn(fft.rfftn(grid, axes=self.axes) * self.kernel,
                              self.lengths, axes=self.axes, overwrite_x=True)
        else:
            grid *= self.kernel
        return np.multiply(self.scale, along_axes(grid, self.backward), dtype=float)
