"""The double integral of GPAW's van der Waals functionals, such as BEEF-vdW."""

from math import log, pi
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.types import FFTVDWFunctional, MPIComm, override
from gpaw_mixers.stand_ins.nonlocal_correlation import Convolution, kernel_cubics


class DoubleIntegral(StandIn, FFTVDWFunctional):
    """A functional whose ranks share out the thetas."""

    part, serves = 'non-local correlation', 'GGAFFTVDWFunctional'
    convolution: Convolution | None = None

    def ranks(self) -> MPIComm:
        return self.world

    def _convolution(self) -> Convolution:
        self.initialize_more_things()
        self.construct_cubic_splines()
        cubics, self.C_aip = self.C_aip, None  # or GPAW would not prepare its own sum
        return Convolution(
            cubics.transpose(1, 2, 0),
            kernel_cubics(self.phi_ij, self.D_j[-1], self.q_a, self.rcut, self.Nr),
            self.alphas, tuple(self.shape), self.j_k, self.dj_k, self.vdwcomm.sum)

    @override
    @checked(lambda self, *arrays: list(arrays[-2:]))
    def calculate_6d_integral(self, *arrays: Array, **_: Any) -> float:
        """The first two are whole grids, and ``gas`` is LDA's correlation."""
        density, q0, sigma, gas, gas_potential, potential, by_sigma = arrays
        if self.alphas:
            self.convolution = self.convolution or self._convolution()
            intervals = (np.log(q0 / self.q_a[1] * (self.lambd - 1) + 1)
                         / log(self.lambd)).astype(int)
            sums = self.convolution(density, intervals, q0 - self.q_a[intervals])
        else:
            sums = np.zeros((2, *density.shape))
        self.world.sum(sums)
        own = tuple(self.gd.get_slice())
        # q = k_F - 4 pi / 3 gas / n - Z_ab sigma / (36 k_F n^2), before it is cut off
        n, by_q = density[own], self.dhdx_g[own] * sums[1][own]
        fermi = np.cbrt(3 * pi**2 * n)
        q_by_sigma = -self.Zab / 36 / (fermi * n * n)
        potential += sums[0][own] + by_q * (
            fermi / 3 + 4 * pi / 3 * (gas / n - gas_potential)
            - 7 / 3 * sigma * q_by_sigma)
        by_sigma += by_q * n * q_by_sigma
        return float(self.gd.dv / 2 * np.vdot(density, sums[0]))
