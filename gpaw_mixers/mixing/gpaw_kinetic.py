"""A meta-GGA's kinetic energy density tau, which GPAW takes from the last states.

Left so, tau is a state of the loop that the mixer cannot see, and its lag passes for
soft modes. So it follows the density: tau = sum of a_i tau_i, over the outputs.
"""

from typing import Any

import numpy as np

from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.seam.arrays import on_cpu
from gpaw_mixers.seam.types import MPIComm, Potential, UGArray

# The kinetic operator is -div (1 + de/dtau) grad / 2. Where de/dtau dips, the states
# ripple so as to deepen the dip. A healthy step lowers its minimum by less than this.
DIP = 0.15
# Hartree. No step lowers the potential's minimum by its own size and this much more.
DEEPENING = 1.0
# Electrons per bohr^3. It is far above rounding, and adds little to a residual.
TILT = 1e-7


def _write(grids: UGArray, values: Array) -> None:
    grids.data[:] = grids.xp.asarray(values)


def is_bearable(last: Any, world: MPIComm, potential: Potential) -> bool:
    """Whether it has gained no spikes, such as a thin and rough density makes."""
    (slope, least), (last_slope, last_least) = (
        [world.min_scalar(0.0 if grids is None else float(on_cpu(grids.data).min()))
         for grids in (each.dedtaut_sR, each.vt_sR)] for each in (potential, last))
    return bool(slope > min(last_slope, 0) - DIP and least > 2 * last_least - DEEPENING)


def tilt(density: UGArray) -> float:
    """Give the negative density a slope everywhere, and return the charge that moves.

    The core's density rings below zero with plane waves. A meta-GGA has a pole where a
    symmetry makes such a spot flat. GPAW's mixers miss it, since they keep a trace of
    their unsymmetric start.
    """
    values = on_cpu(density.data).copy()
    noise = np.random.default_rng(0).uniform(-TILT, TILT, (spots := values < 0).sum())
    noise -= noise.sum() / (noise.size or 1)
    values[spots] += noise
    _write(density, values)
    grid = density.desc
    return float(grid.dv * grid.comm.sum_scalar(float(abs(noise).sum())))


class KineticDensityMixing:
    """The last outputs' tau. Below ``thin`` it is not mixed."""

    def __init__(self, thin: float) -> None:
        self.thin = thin
        self.outputs: list[Array] = []
        self.inputs: list[Array] = []  # the last two

    def follow(self, grids: UGArray, weights: Array | None) -> None:
        """Replace GPAW's tau with the next input."""
        self.mix(tau := on_cpu(grids.data).copy(), weights)
        self.inputs = [*self.inputs[-1:], tau]
        _write(grids, tau)

    def halve_step(self, grids: UGArray) -> None:
        self.inputs[1] = (self.inputs[0] + self.inputs[1]) / 2
        _write(grids, self.inputs[1])

    def carry(self, old: Box, new: Box, grids: UGArray) -> None:
        """GPAW starts a new cell's plane waves without tau, which can flip a magnet."""
        if self.inputs and not new.total(np.array([float(grids.data.any())]))[0]:
            _write(grids, regridded(self.inputs[-1], old, new, np.zeros(3)))

    def mix(self, tau: Array, weights: Array | None) -> None:
        """In place. ``weights`` end with that of this output."""
        if weights is None:
            self.outputs = []
            return
        self.outputs = [*self.outputs, tau.copy()][-len(weights):]
        if len(self.outputs) < len(weights):
            return
        change: Any = sum(float(weight) * (output - tau) for weight, output
                          in zip(weights, self.outputs, strict=True))
        tau += change.clip(-abs(tau) / 2, None) * tau**2 / (tau**2 + self.thin**2)
