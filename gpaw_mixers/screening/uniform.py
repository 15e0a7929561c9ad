"""Uniform media: P f = f + (1/epsilon(G) - 1) f for the long waves with G > 0."""

import numpy as np
from scipy.optimize import brentq

from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.screening.base import Screening
from gpaw_mixers.system.layout import Layout


def kerker(g2: Array, q: float) -> Array:
    """1/epsilon of a uniform metal."""
    return g2 / (g2 + q**2)


def resta(g2: Array, q: float, epsilon: float) -> Array:
    """1/epsilon of a semiconductor: Resta, Phys. Rev. B 16, 2717 (1977)."""
    # The screening radius R solves sinh(qR) = epsilon qR.
    qr = brentq(lambda x: np.sinh(x) / x - epsilon, 1e-9, 700.0)
    bound = np.sinc(np.sqrt(g2) * qr / q / np.pi) / epsilon
    return (q**2 * bound + g2) / (q**2 + g2)


class UniformScreening(Screening):
    """The screening by a dielectric function of G^2."""

    def __init__(self, layout: Layout, inverse_epsilon: Operator) -> None:
        self.layout = layout
        g2 = layout.waves.g2
        # The G = 0 part stays: an input may have the wrong charge.
        self.kernel = layout.waves.taper * (g2 > 0) * (inverse_epsilon(g2) - 1)

    def apply(self, rows: Array, scales: Array) -> Array:
        layout = self.layout
        induced = layout.waves.filter(layout.compensated(rows[:1])[0],
                                      self.kernel)
        result = scales[:, None] * rows
        result[0, :layout.points] += scales[0] * induced.ravel()
        return result
