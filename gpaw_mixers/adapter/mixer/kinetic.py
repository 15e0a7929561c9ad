"""A meta-GGA's kinetic energy density tau, which GPAW takes from the last states.

Left so, tau is a state of the loop that the mixer cannot see, and its lag passes for
soft modes. So it follows the density: tau = sum of a_i tau_i, over the outputs.
"""

from typing import Any

from gpaw_mixers.linalg.space import Array


class KineticDensityMixing:
    """The last outputs' tau. Below ``thin`` it is not mixed."""

    def __init__(self, thin: float) -> None:
        self.thin = thin
        self.outputs: list[Any] = []

    def mix(self, tau: Any, weights: Array | None) -> None:
        """In place, on the CPU or a GPU. ``weights`` end with that of this output."""
        if weights is None:
            self.outputs = []
            return
        self.outputs = [*self.outputs, tau.copy()][-len(weights):]
        if len(self.outputs) < len(weights):
            return
        change: Any = sum(float(weight) * (output - tau) for weight, output
                          in zip(weights, self.outputs, strict=True))
        tau += change.clip(-abs(tau) / 2, None) * tau**2 / (tau**2 + self.thin**2)
