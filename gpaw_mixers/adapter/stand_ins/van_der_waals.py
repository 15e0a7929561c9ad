"""The double integral of GPAW's van der Waals functionals, such as BEEF-vdW."""

from math import log, pi
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.nonlocal_correlation import Convolution, kernel_cubics


class DoubleIntegral:
    """A stand-in for ``calculate_6d_integral``. The ranks share out the thetas."""

    def __init__(self) -> None:
        self.convolution: Convolution | None = None

    def _prepare(self, xc: Any) -> Convolution:
        xc.initialize_more_things()
        xc.construct_cubic_splines()
        return Convolution(
            xc.C_aip.transpose(1, 2, 0),
            kernel_cubics(xc.phi_ij, xc.D_j[-1], xc.q_a, xc.rcut, xc.Nr), xc.alphas,
            tuple(xc.shape), xc.j_k, xc.dj_k, xc.vdwcomm.sum)

    def __call__(self, xc: Any, density: Array, q0: Array, sigma: Array, gas: Array,
                 gas_potential: Array, potential: Array, by_sigma: Array) -> float:
        """The first two are whole grids, and ``gas`` is LDA's correlation."""
        if xc.alphas:
            self.convolution = self.convolution or self._prepare(xc)
            intervals = (np.log(q0 / xc.q_a[1] * (xc.lambd - 1) + 1)
                         / log(xc.lambd)).astype(int)
            sums = self.convolution(density, intervals, q0 - xc.q_a[intervals])
        else:
            sums = np.zeros((2, *density.shape))
        xc.world.sum(sums)
        own = tuple(xc.gd.get_slice())
        # q = k_F - 4 pi / 3 gas / n - Z_ab sigma / (36 k_F n^2), before it is cut off
        n, by_q = density[own], xc.dhdx_g[own] * sums[1][own]
        fermi = np.cbrt(3 * pi**2 * n)
        q_by_sigma = -xc.Zab / 36 / (fermi * n * n)
        potential += sums[0][own] + by_q * (
            fermi / 3 + 4 * pi / 3 * (gas / n - gas_potential)
            - 7 / 3 * sigma * q_by_sigma)
        by_sigma += by_q * n * q_by_sigma
        return float(xc.gd.dv / 2 * np.vdot(density, sums[0]))
