"""A meta-GGA's kinetic energy density tau, which follows the density's mixing."""

import numpy as np

from gpaw_mixers.linalg.space import Array

# Hartree per bohr^3, per unit of the residual. In the vacuum, a mixed density may need
# more tau than the orbitals have, and the functional's potential then has no bound. A
# uniform tau prevents that, and fades with the residual.
PADDING = 0.03
LEAST = 1e-7  # as in GPAW's first iteration; a weight may be negative


class KineticDensity:
    def __init__(self) -> None:
        self.outputs: list[Array] = []

    def start(self, tau: Array, has_orbitals: bool) -> Array:
        """Without orbitals, GPAW's first tau is that of the cores alone."""
        self.outputs = []
        return tau + PADDING * (not has_orbitals)

    def mix(self, tau: Array, weights: Array | None, residual: float) -> Array:
        """``weights`` are those of the last outputs, in the density's next input."""
        self.outputs.append(tau.copy())
        if weights is None or len(weights) > len(self.outputs):
            weights = np.ones(1)
        del self.outputs[:-len(weights)]
        mixed = sum(weight * each for weight, each in zip(weights, self.outputs,
                                                          strict=True))
        return np.maximum(mixed, np.minimum(tau, LEAST)) + PADDING * min(residual, 1.0)
