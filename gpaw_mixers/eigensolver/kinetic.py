"""Preconditioners that invert the kinetic energy above a band's own."""

from functools import cache, partial, reduce
from itertools import product

import numpy as np
from scipy import fft

from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.linalg.waves import Box, along_axes, sine_matrix, squared_wave_numbers

# Hartree. In fd mode all bands are given this kinetic energy, a second-row atom's.
GRID_SCALE = 1.5
# Hartree. No band is given less, since below this the potential dominates.
LEAST_SCALE = 0.2
# An axis is skewed if its cosines with the others add up to about this.
SKEWED = 0.05


def teter(kinetic: Array, scale: float) -> Array:
    """Teter, Payne and Allen, Phys. Rev. B 40, 12255 (1989)."""
    x = kinetic / np.float32(max(scale, LEAST_SCALE))
    polynomial = 27 + x * (18 + x * (12 + 8 * x))
    return polynomial / (polynomial + 16 * (x * x)**2)


def _shortest_squares(box: Box, orders: list[Array]) -> Array:
    """|G|^2 of each wave's shortest alias, which is the one that a stencil sees.

    In a skewed cell the FFT's own label can have five times that.
    """
    metric = abs(box.cell @ box.cell.T)[:, ~box.walls].sum(axis=1)
    skewed = ~box.walls & (metric > (1 + SKEWED) * (box.cell**2).sum(axis=1))
    aliases = [[own, own - np.copysign(size, own)][:1 + is_skewed] for own, size,
               is_skewed in zip(orders, box.size, skewed.tolist(), strict=True)]
    return np.asarray(reduce(np.minimum, (squared_wave_numbers(box, list(each))
                                          for each in product(*aliases))))


class GridPreconditioner:
    """The preconditioner on a whole grid: by FFT, and by sines between walls.

    It takes a quarter fewer steps than a multigrid cycle, at two thirds of the cost.
    """

    def __init__(self, box: Box, kpt: Array, real: bool) -> None:
        self.axes = [c for c in range(3) if not box.walls[c]]
        self.lengths = [int(box.size[c]) for c in self.axes]
        self.sines, self.real = {}, real
        orders, phases = [], np.ones(())
        for c, n in enumerate(box.size.tolist()):
            points = np.arange(box.walls[c], n)
            if box.walls[c]:
                sines = sine_matrix(n)
                self.sines[c] = sines.astype(np.float32 if real else np.complex64)
                orders.append(points / 2)
            else:
                halved = real and c == self.axes[-1]
                frequencies = fft.rfftfreq if halved else fft.fftfreq
                orders.append(frequencies(n, 1 / n) + kpt[c])
            phases = np.multiply.outer(phases, np.exp(2j * np.pi * kpt[c] * points / n))
        self.phases = single(phases) if np.any(kpt) else None
        kinetic = single(_shortest_squares(box, orders) / 2)
        self.kernel = cache(partial(teter, kinetic))

    def _sine_transform(self, grid: Array) -> Array:
        """It is its own inverse."""
        return along_axes(grid, self.sines)

    def __call__(self, grid: Array, scale: float = GRID_SCALE) -> Array:
        kernel = self.kernel(scale)
        if self.phases is not None:
            grid = grid * self.phases.conj()
        grid = self._sine_transform(grid)
        if self.axes:
            forward, backward = (fft.rfftn, fft.irfftn) if self.real else (fft.fftn,
                                                                          fft.ifftn)
            grid = backward(forward(grid, axes=self.axes) * kernel, self.lengths,
                            axes=self.axes, overwrite_x=True)
        else:
            grid *= kernel
        grid = self._sine_transform(grid)
        return grid if self.phases is None else grid * self.phases
