"""The eigensolver's preconditioners, on GPAW's plane waves and grids."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.rows import Rows
from gpaw_mixers.adapter.geometry import box_of
from gpaw_mixers.eigen.kinetic import GRID_SCALE, GridPreconditioner, teter
from gpaw_mixers.linalg.space import Array


class OnWaves:
    def __init__(self, states: Any, rows: Rows) -> None:
        self.states, self.rows = states, rows
        self.kinetic = np.tile(np.repeat(rows.desc.ekin_G, 1 + rows.paired),
                               prod(rows.spinors)).astype(np.float32)

    @cached_property
    def _of_bands(self) -> Array:
        space, states = self.rows.space, self.rows.of(self.states)
        return space.total(space.weight * np.array(
            [np.vdot(row, self.kinetic * row).real for row in states], float))

    def __call__(self, residuals: Array, bands: Array) -> Array:
        result = np.empty_like(residuals)
        for out, row, scale in zip(result, residuals, self._of_bands[bands],
                                   strict=True):
            np.multiply(row, teter(self.kinetic, scale), out=out)
        return result

    def at_scale(self, residuals: Array, kinetic_energy: float) -> Array:
        return np.asarray(residuals * teter(self.kinetic, kinetic_energy))


class OnGrid:
    """The transforms need whole bands, so each domain gathers one and scatters it."""

    def __init__(self, rows: Rows) -> None:
        self.shape, self.comm = rows.shape, rows.desc.comm
        box = box_of(rows.desc)
        self.whole = GridPreconditioner(box, rows.desc.kpt_c, rows.dtype.kind == 'f')
        self.whole_shape = tuple(box.size - box.walls)
        corners = np.zeros((self.comm.size, 2, 3), int)
        corners[self.comm.rank] = box.start - box.walls, box.end - box.walls
        self.comm.sum(corners)
        self.boxes = [tuple(map(slice, *corner)) for corner in corners]
        self.sizes = np.prod(corners[:, 1] - corners[:, 0], axis=1)

    def __call__(self, residuals: Array, bands: Array) -> Array:
        return self.at_scale(residuals, GRID_SCALE)

    def at_scale(self, residuals: Array, kinetic_energy: float) -> Array:
        result, turn = np.empty_like(residuals), self.comm.size
        for n in range(0, len(residuals), turn):
            if turn == 1:
                result[n] = self.whole(residuals[n].reshape(self.shape),
                                       kinetic_energy).ravel()
            else:
                self._in_turn(residuals[n:n + turn], result[n:n + turn], kinetic_energy)
        return result

    def _in_turn(self, residuals: Array, out: Array, scale: float) -> None:
        comm = self.comm
        sent = residuals.shape[1] * (np.arange(comm.size) < len(residuals))
        received = self.sizes * (comm.rank < len(residuals))
        by_band = sent, sent.cumsum() - sent
        by_box = received, received.cumsum() - received
        pieces = np.empty(received.sum(), residuals.dtype)
        comm.alltoallv(residuals.ravel(), *by_band, pieces, *by_box)
        if pieces.size:
            grid = np.empty(self.whole_shape, pieces.dtype)
            for box, piece in zip(self.boxes, np.split(pieces, by_box[1][1:]),
                                  strict=True):
                grid[box] = piece.reshape(grid[box].shape)
            grid = self.whole(grid, scale)
            pieces = np.concatenate([grid[box].ravel() for box in self.boxes])
        comm.alltoallv(pieces, *by_box, out.reshape(-1), *by_band)
