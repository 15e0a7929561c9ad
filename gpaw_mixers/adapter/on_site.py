"""The LDOS model, corrected by the response of the open shells."""

from functools import cached_property

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.host import Host
from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.adapter.preconditioners import LDOSScreening
from gpaw_mixers.adapter.shells import Shells
from gpaw_mixers.core.space import Array
from gpaw_mixers.physics.shells import ShellResponse, dress

# The cost of moving an electron from an atom's s and p states into its shell.
TRANSFER_ENERGY = 10.0 / Ha
# How far the levels may still move, per unit of the residual.
BROADENING = 5.0 / Ha
NARROWEST_EDGE = 0.01 / Ha
# The least mu that the model may claim, and its rise with the residual.
FLOOR, FLOOR_SLOPE = 0.15, 5.0
# The model is linear, so it changes no occupation by more than this.
LARGEST_CHANGE = 0.1
# Bands times orbitals. The domain's ranks all do the same sums.
LARGEST_MODEL = 2e6


class OnSiteScreening(LDOSScreening):
    def __init__(self, layout: Layout, width: float) -> None:
        super().__init__(layout, width)
        self.response: ShellResponse | None = None
        self.symmetries: tuple[Array, Array] | None = None

    @cached_property
    def shells(self) -> Shells:
        return Shells(self.layout)

    def update(self, host: Host, output: Array, residual: float) -> None:
        super().update(host, output, residual)
        self.response = None
        bands = host.bands() if host.offers_projections else None
        if bands is None:
            return
        shells = self.shells
        if not 0 < len(bands.energies[0]) * len(shells) * shells.size < LARGEST_MODEL:
            return
        projected = host.projected_bands(shells)
        if self.symmetries is None:
            self.symmetries = shells.symmetries(host.symmetries)
        images, rotations = self.symmetries
        width = np.hypot(max(bands.smearing(), NARROWEST_EDGE), BROADENING * residual)
        self.response = ShellResponse(
            projected, width, bands.total, lambda matrices: np.mean(
                rotations @ matrices[:, images] @ rotations.swapaxes(2, 3), axis=1))
        self.floor = min(FLOOR + FLOOR_SLOPE * residual, 1.0)
        self.kernel = shells.kernel(
            self.layout.ranks.total(shells.occupations(output)),
            'LDA' if host.local_functional else 'PBE')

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

    def apply(self, rows: Array, steps: Array) -> Array:
        layout = self.layout
        rows = steps[:, None] * rows
        if self.response is None or len(rows) < layout.components:
            return self.screen(rows)[0]
        shells = self.shells
        bare = shells.occupations(rows)
        result, potential = self.screen(rows)
        levels = np.zeros_like(bare)
        functions = shells.on_grid()
        levels[0] = shells.levels(potential, functions)
        bare, screened, levels = layout.ranks.total(
            np.array([bare, shells.occupations(result), levels]))

        # What the bands would do in the potential of the screened step,
        # less what the LDOS has already done.
        source = bare - screened - self.response(self._exchange(screened) + levels)
        change = dress(source, self.response, self._feedback, self.floor,
                       layout.ranks.decide)
        # Only the long waves may move charge between atoms.
        change[0] -= (self._monopoles(change)
                      / shells.unit.sum(axis=(1, 2), keepdims=True))
        size = np.linalg.norm(change, 2, axis=(2, 3)).sum(axis=0) / 2
        change *= (LARGEST_CHANGE / np.maximum(size, LARGEST_CHANGE))[:, None, None]
        shells.add(result, layout.ranks.agree(change), functions)
        return result
