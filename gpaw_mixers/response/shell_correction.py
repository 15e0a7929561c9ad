"""A local screening model, corrected by the response of the d and f shells.

A local density of states knows neither orbitals nor exchange. Let f and s be
the shells' occupations in the residual and in the locally screened step, v
that step's long-range potential at the shells, R = -chi_0 their response and K
the on-site kernel. The step gains the occupations y that solve

    (1 + R K) y = f - s - R (K s + v).

That holds the Stoner enhancement, Hubbard's U and levels that cross the Fermi
energy.
"""

from functools import cached_property

import numpy as np
from ase.units import Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response.local import LocalScreening
from gpaw_mixers.response.shell import shell_candidates
from gpaw_mixers.response.shell_response import ShellResponse, solve_with_floor
from gpaw_mixers.response.shells import Shells
from gpaw_mixers.system.host import Host

# Hartree: the cost of moving an electron from an atom's s and p states into its
# shell, which is about a screened U.
TRANSFER_ENERGY = 10.0 / Ha
# Hartree per unit of the residual: how far the levels may still move.
BROADENING = 5.0 / Ha
# Hartree. Without smearing, R would be infinite for a level at the Fermi energy.
NARROWEST_EDGE = 0.01 / Ha
# The least mu that the model may claim, and its rise per unit of the residual:
# far from the answer, a soft mode is not yet known well enough to follow.
FLOOR, FLOOR_SLOPE = 0.15, 5.0
# Electrons per orbital. The model is linear, and occupations end at 0 and 1.
LARGEST_CHANGE = 0.1
# Bands times orbitals. The domain's ranks all do the same sums.
LARGEST_MODEL = 2e6


class ShellCorrection:
    def __init__(self, local: LocalScreening) -> None:
        self.local = local
        self.layout = local.layout
        self.response: ShellResponse | None = None
        self.symmetries: tuple[Array, Array] | None = None

    @cached_property
    def shells(self) -> Shells:
        return Shells(self.layout)

    def update(self, host: Host, output: Array, residual: float) -> None:
        self.local.update(host, output, residual)
        self.response = None
        if not any(map(shell_candidates, self.layout.geometry.species)):
            return
        bands = host.bands() if host.observation.has_projections else None
        if bands is None:
            self.local.report('the shell model is off: it gets no projections')
            return
        shells = self.shells
        if len(bands.energies[0]) * shells.unit[:, 0].size > LARGEST_MODEL:
            self.local.report('the shell model is off: it would be too large')
            return
        images, rotations = self.symmetries = self.symmetries or shells.symmetries(host)
        width = np.hypot(max(bands.smearing(), NARROWEST_EDGE), BROADENING * residual)
        self.response = ShellResponse(
            shells.projected_bands(host, bands), width, bands.total,
            lambda matrices: np.mean(
                rotations @ matrices[:, images] @ rotations.swapaxes(2, 3), axis=1))
        self.floor = min(FLOOR + FLOOR_SLOPE * residual, 1.0)
        self.kernel = shells.kernel(self.layout.space.total(shells.occupations(output)),
                                    host.observation.local_functional)

    def _exchange(self, occupations: Array) -> Array:
        by_shell = occupations.swapaxes(0, 1)
        return (self.kernel @ by_shell.reshape(len(by_shell), -1, 1)).reshape(
            by_shell.shape).swapaxes(0, 1)

    def _monopoles(self, occupations: Array) -> Array:
        """Each shell's charge, times the unit matrix."""
        return np.einsum('aii,ajk->ajk', occupations[0], self.shells.unit)

    def _feedback(self, occupations: Array) -> Array:
        potential = self._exchange(occupations)
        potential[0] += TRANSFER_ENERGY * self._monopoles(occupations)
        return potential

    def apply(self, rows: Array, scales: Array) -> Array:
        layout = self.layout
        if self.response is None:
            return self.local.apply(rows, scales)
        if len(rows) < layout.components:
            self.local.report('the shell model is off: the spins are mixed apart')
            return self.local.apply(rows, scales)
        rows, shells = scales[:, None] * rows, self.shells
        bare = shells.occupations(rows)
        result, potential = self.local.screen(rows)
        levels = np.zeros_like(bare)
        functions = shells.on_grid()
        levels[0] = shells.levels(potential, functions)
        bare, screened, levels = layout.space.total(
            np.array([bare, shells.occupations(result), levels]))

        source = bare - screened - self.response(self._exchange(screened) + levels)
        change = solve_with_floor(source, self.response, self._feedback, self.floor,
                                  layout.space.decide)
        # Only the long waves may move charge between atoms.
        change[0] -= (self._monopoles(change)
                      / shells.unit.sum(axis=(1, 2), keepdims=True))
        size = np.linalg.norm(change, 2, axis=(2, 3)).sum(axis=0) / 2
        change *= (LARGEST_CHANGE / np.maximum(size, LARGEST_CHANGE))[:, None, None]
        shells.add(result, layout.space.agree(change), functions)
        return result
