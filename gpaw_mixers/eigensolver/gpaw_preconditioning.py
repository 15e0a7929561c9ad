"""The eigensolver's preconditioners, on GPAW's plane waves and grids."""

from functools import cache, cached_property, partial
from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.eigensolver.kinetic import (GRID_SCALE, LEAST_SCALE,
                                             GridPreconditioner, teter)
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.whole_bands import WholeBands
from gpaw_mixers.seam.geometry import box_of

SCALE_STEP = 1.2  # a kinetic scale that is 10% off costs no step


class OnWaves:
    """Teter's preconditioner in pw mode, at each band's own kinetic energy."""

    def __init__(self, states: Any, rows: Rows) -> None:
        self.states, self.rows = states, rows
        self.kinetic = np.tile(np.repeat(rows.desc.ekin_G, 1 + rows.paired),
                               prod(rows.spinors)).astype(np.float32)
        self.kernel = cache(partial(
            teter, np.repeat(self.kinetic, 1 + (rows.dtype.kind == 'c'))))

    def follow_states(self) -> None:
        vars(self).pop('_scales', None)

    @cached_property
    def _scales(self) -> Array:
        """Each band's kinetic energy, in steps, so that bands share their kernels."""
        space, states = self.rows.space, self.rows.of(self.states)
        energies = space.total(space.weight * np.array(
            [np.vdot(row, self.kinetic * row).real for row in states], float))
        steps = np.log(energies.clip(LEAST_SCALE)) / np.log(SCALE_STEP)
        return np.asarray(SCALE_STEP**steps.round())

    def __call__(self, residuals: Array, bands: Array) -> Array:
        result = np.empty_like(residuals)
        for out, row, scale in zip(result.view(np.float32), residuals.view(np.float32),
                                   self._scales[bands].tolist(), strict=True):
            np.multiply(row, self.kernel(scale), out=out)
        return result

    def at_scale(self, residuals: Array, kinetic_energy: float) -> Array:
        return np.asarray(residuals.view(np.float32)
                          * self.kernel(kinetic_energy)).view(residuals.dtype)


class OnGrid:
    """Teter's preconditioner in fd mode, on whole bands."""

    def __init__(self, rows: Rows) -> None:
        comm = rows.desc.comm
        box = box_of(rows.desc)
        self.whole = GridPreconditioner(box, rows.desc.kpt_c, rows.dtype.kind == 'f')
        self.whole_shape = tuple(box.size - box.walls)
        corners = np.zeros((comm.size, 2, 3), int)
        corners[comm.rank] = box.start - box.walls, box.end - box.walls
        comm.sum(corners)
        self.boxes = [tuple(map(slice, *corner)) for corner in corners]
        self.bands = WholeBands(comm, prod(rows.shape))

    def follow_states(self) -> None:
        """All bands share one scale."""

    def __call__(self, residuals: Array, bands: Array) -> Array:
        return self.at_scale(residuals, GRID_SCALE)

    def at_scale(self, residuals: Array, kinetic_energy: float) -> Array:
        return self.bands.apply(partial(self._on_whole, kinetic_energy), residuals)

    def _on_whole(self, scale: float, residuals: Array) -> Array:
        result, ends = np.empty_like(residuals), self.bands.sizes.cumsum()[:-1]
        grid = np.empty(self.whole_shape, residuals.dtype)
        for out, row in zip(result, residuals, strict=True):
            for box, piece in zip(self.boxes, np.split(row, ends), strict=True):
                grid[box] = piece.reshape(grid[box].shape)
            image = self.whole(grid, scale)
            for box, piece in zip(self.boxes, np.split(out, ends), strict=True):
                piece.reshape(grid[box].shape)[:] = image[box]
        return result
