"""GPAW's PAW projectors as matrices, for states in either precision."""

from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.gpaw_expansions import expanded
from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.eigensolver.space import add_product, times_adjoint
from gpaw_mixers.linalg.memory import KEPT_BYTES, KEPT_SHARE, MANY_TERMS
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.wave_functions import expansion_of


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
        self.reals = 1 + rows.paired
        self.expansion = expanded(functions, rows.desc,
                                  max(KEPT_BYTES, KEPT_SHARE * state_bytes))

    def _project(self, vectors: Array) -> Array:
        if not self.rows.space.first_is_halved:
            return self.reals * self.phases * self.expansion.overlaps(vectors)
        first = vectors[:, 0].copy()
        vectors[:, 0] /= 2
        result = self.expansion.overlaps(vectors)
        vectors[:, 0] = first
        return np.asarray(self.reals * self.phases * result)

    def _add(self, vectors: Array, coefficients: Array) -> None:
        from gpaw.utilities.blas import mmm

        coefficients = coefficients * (self.phases.conj() / self.rows.desc.dv)
        if vectors.dtype != self.rows.dtype:
            return self.expansion.add(vectors, coefficients)
        waves = len(self.lfc.Y_GL) if coefficients.size else 0
        for start in range(0, waves, MANY_TERMS):
            end = min(start + MANY_TERMS, waves)
            mmm(1.0, coefficients, 'N', self.lfc.expand(start, end), 'T', 1.0,
                vectors[:, self.reals * start:self.reals * end])
        return None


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
