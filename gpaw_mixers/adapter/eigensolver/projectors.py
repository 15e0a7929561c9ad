"""GPAW's PAW projectors as matrices, for states in either precision."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.rows import Rows
from gpaw_mixers.adapter.hooks.wave_functions import expansion_of
from gpaw_mixers.eigen.space import add_product, times_adjoint
from gpaw_mixers.linalg.space import Array, single

WAVES = 512  # plane waves that are expanded at once, so that they stay in the cache
# The expanded projectors may take this many bytes, or this share of the k-point's
# states if that is more. GPAW's own eigensolver has larger work arrays.
KEPT_BYTES, KEPT_SHARE = 5e7, 1.0


class GPAWProjectors:
    """GPAW's own calls, for spin spirals, where each spin has its own plane waves."""

    def __init__(self, functions: Any, rows: Rows) -> None:
        self.functions, self.rows = functions, rows

    def project(self, vectors: Array) -> Array:
        result = self.rows.empty_projections(len(vectors))
        self.functions.integrate(self.rows.states(vectors), result)
        return self.rows.of(result)

    def add(self, vectors: Array, coefficients: Array) -> None:
        states = self.rows.states(vectors)
        self.functions.add_to(states, self.rows.projections(coefficients))
        vectors[:] = self.rows.of(states)


class MatrixProjectors:
    """Projectors that act on this domain's part of the states, for all atoms."""

    def __init__(self, functions: Any, rows: Rows) -> None:
        self.rows, self.lfc = rows, expansion_of(functions)
        sizes = [sum(2 * spline.l + 1 for spline in atom)
                 for atom in functions.functions]
        self.starts = np.cumsum([0, *sizes])
        self.own = np.repeat(rows.layout.atomdist.rank_a == rows.desc.comm.rank, sizes)
        self.spinors = prod(rows.spinors)

    def _by_spinor(self, rows: Array) -> Array:
        return rows.reshape(len(rows) * self.spinors, rows.shape[1] // self.spinors)

    def project(self, vectors: Array) -> Array:
        everywhere = self.rows.space.total(self._project(self._by_spinor(vectors)))
        return everywhere.compress(self.own, axis=1).reshape(
            len(vectors), self.spinors * self.own.sum())

    def add(self, vectors: Array, coefficients: Array) -> None:
        everywhere = np.zeros((len(vectors) * self.spinors, len(self.own)),
                              self.rows.dtype)
        everywhere[:, self.own] = self._by_spinor(coefficients)
        self._add(self._by_spinor(vectors), self.rows.space.total(everywhere))

    def _project(self, vectors: Array) -> Array:
        raise NotImplementedError

    def _add(self, vectors: Array, coefficients: Array) -> None:
        raise NotImplementedError


class PlaneWaveProjectors(MatrixProjectors):
    """Projectors that are expanded in plane waves once, and not in every call."""

    def __init__(self, functions: Any, rows: Rows, state_bytes: int) -> None:
        super().__init__(functions, rows)
        self.phases = np.repeat(self.lfc.eikR_a, np.diff(self.starts))
        self.waves, self.reals = len(self.lfc.Y_GL), 1 + rows.paired
        per_wave = 8 * max(len(self.own), 1)
        self.kept = min(self.waves,
                        int(max(KEPT_BYTES, KEPT_SHARE * state_bytes) / per_wave))
        self.matrix = single(np.empty((0, 0), rows.dtype))

    def _expanded(self, first: int, last: int) -> Iterator[tuple[slice, Array]]:
        for start in range(first, last, WAVES):
            end = min(start + WAVES, last)
            yield (slice(self.reals * start, self.reals * end),
                   self.lfc.expand(start, end))

    def _single_blocks(self) -> Iterator[tuple[slice, Array]]:
        """Slices of a state's entries, each with the projectors there as rows."""
        yield slice(self.reals * self.kept), self.matrix
        for entries, block in self._expanded(self.kept, self.waves):
            yield entries, single(block).T

    def _project(self, vectors: Array) -> Array:
        result = sum(times_adjoint(vectors[:, entries], block)
                     for entries, block in self._single_blocks())
        if self.rows.space.first_is_halved:
            result -= 0.5 * vectors[:, :1] * self.matrix[:, 0]
        return np.asarray(self.reals * self.phases * result)

    def _add(self, vectors: Array, coefficients: Array) -> None:
        from gpaw.utilities.blas import mmm

        coefficients = coefficients * (self.phases.conj() / self.rows.desc.dv)
        if vectors.dtype != self.rows.dtype:
            for entries, block in self._single_blocks():
                add_product(vectors[:, entries], coefficients, block)
            return
        # The first call is in double precision. Its expansion serves the later ones.
        self.matrix = np.empty((len(self.own), self.reals * self.kept),
                               self.matrix.dtype)
        for entries, block in self._expanded(0, self.waves):
            kept = self.matrix[:, entries]
            kept[:] = block.T[:, :kept.shape[1]]
            if coefficients.size:
                mmm(1.0, coefficients, 'N', block, 'T', 1.0, vectors[:, entries])


class GridProjectors(MatrixProjectors):
    """Projectors on the points of each atom's sphere, for all bands at once."""

    def __init__(self, functions: Any, rows: Rows) -> None:
        super().__init__(functions, rows)
        self.spheres = [
            (slice(self.starts[a], self.starts[a + 1]), *self._matrix(sphere))
            for a, sphere in enumerate(self.lfc.sphere_a) if sphere.G_wb]

    def _matrix(self, sphere: Any) -> tuple[Array, Array]:
        # GPAW lists runs of points, for each radial function and periodic image.
        pieces = []
        for runs in sphere.G_wb:
            lengths = runs[1::2] - runs[::2]
            pieces.append(np.repeat(runs[1::2] - lengths.cumsum(), lengths)
                          + np.arange(lengths.sum()))
        covered = np.zeros(prod(self.rows.shape), bool)
        covered[np.concatenate(pieces)] = True
        points, column = np.flatnonzero(covered), covered.cumsum() - 1
        matrix = np.zeros((sphere.Mmax, len(points)), self.rows.dtype)
        for piece, values, first, image in zip(pieces, sphere.A_wgm, sphere.M_w,
                                               sphere.sdisp_wc, strict=True):
            phase = np.exp(-2j * np.pi * self.rows.desc.kpt_c @ image)
            matrix[first:first + values.shape[1], column[piece]] += (
                values.T * (phase if np.iscomplexobj(matrix) else phase.real))
        return points, matrix

    def _project(self, vectors: Array) -> Array:
        result = np.zeros((len(vectors), len(self.own)), self.rows.dtype)
        for columns, points, matrix in self.spheres:
            result[:, columns] = times_adjoint(vectors.take(points, axis=1),
                                               matrix.astype(vectors.dtype))
        return result * self.rows.desc.dv

    def _add(self, vectors: Array, coefficients: Array) -> None:
        for columns, points, matrix in self.spheres:
            part = vectors.take(points, axis=1)
            add_product(part, coefficients[:, columns], matrix.astype(vectors.dtype))
            vectors[:, points] = part
