"""GPAW's Hamiltonian at one k-point, as the eigensolver's operators."""

from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver import gpaw_projectors as projectors
from gpaw_mixers.eigensolver.gpaw_cheap import CheapHamiltonians
from gpaw_mixers.eigensolver.gpaw_preconditioning import OnGrid, OnWaves
from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.seam.geometry import has_waves
from gpaw_mixers.seam.types import Potential, PWFDWaveFunctions

ATOMS_IN_BLOCK = 3  # the zeros between them cost less than a call for each


class KPointOperators:
    """The ``Operators`` of one k-point and spin."""

    def __init__(self, wfs: PWFDWaveFunctions, apply: Any, potential: Potential,
                 exchange: Operator | None = None,
                 cheap: CheapHamiltonians | None = None) -> None:
        self.exchange = exchange
        self.apply, self.potential, self.spin = apply, potential, wfs.spin
        self.rows = rows = Rows(wfs)
        self.space = rows.space
        self.model = cheap.model(rows, wfs.spin) if cheap else None
        self.cheap = cheap
        atoms = rows.layout.atomdist.indices
        self.dS = self._blocks([wfs.setups[a].dO_ii for a in atoms])
        self.dH = [] if rows.spinors else self._blocks(
            [potential.dH_asii[a][wfs.spin] for a in atoms])
        self.projectors: projectors.MatrixProjectors | projectors.GPAWProjectors
        self.precondition: OnWaves | OnGrid
        if has_waves(rows.desc):
            self.precondition = OnWaves(wfs.psit_nX, rows)
            self.projectors = (
                projectors.GPAWProjectors(wfs.pt_aiX, rows) if wfs.qspiral_v is not None
                else projectors.PlaneWaveProjectors(wfs.pt_aiX, rows,
                                                    wfs.psit_nX.data.nbytes))
        else:
            self.precondition = OnGrid(rows)
            self.projectors = projectors.GridProjectors(wfs.pt_aiX, rows)

    @cached_property
    def rounded(self) -> Operator | None:
        """GPAW's smooth H in single precision."""
        return self.cheap.rounded(self.rows, self.spin) if self.cheap else None

    def smooth(self, vectors: Array) -> Array:
        if vectors.dtype != self.rows.dtype and self.rounded:
            return self.rounded(vectors)
        rows, result = self.rows, np.empty_like(vectors)
        # GPAW needs double precision. Two bands per domain are converted at a time:
        # they stay in the cache, and in pw mode each domain transforms whole bands.
        size = (2 * rows.desc.comm.size if vectors.dtype != rows.dtype
                else max(len(vectors), 1))
        for n in range(0, len(vectors), size):
            states = rows.states(vectors[n:n + size])
            if vectors.dtype == rows.dtype:
                self.apply(states, out=rows.states(result))
            else:
                result[n:n + size] = rows.of(self.apply(states, out=states.new()))
        if self.exchange is not None:
            result += self.exchange(vectors)
        return result

    def project(self, vectors: Array) -> Array:
        return self.projectors.project(vectors)

    def add_projectors(self, vectors: Array, coefficients: Array) -> None:
        self.projectors.add(vectors, coefficients)

    def atomic_hamiltonian(self, projections: Array) -> Array:
        if not self.rows.spinors:
            return self._times_blocks(projections, self.dH)
        out = self.rows.empty_projections(len(projections))
        self.potential.deltaH(self.rows.projections(projections), out, self.spin)
        return self.rows.of(out)

    def atomic_overlap(self, projections: Array) -> Array:
        return self._times_blocks(projections, self.dS)

    def _blocks(self, matrices: list[Array]) -> list[tuple[slice, Array]]:
        """The atoms' matrices, joined into blocks that are worth a call of BLAS."""
        blocks, start = [], 0
        for first in range(0, len(matrices), ATOMS_IN_BLOCK):
            group = matrices[first:first + ATOMS_IN_BLOCK]
            ends = list(accumulate(map(len, group)))
            block = np.zeros((ends[-1], ends[-1]), self.rows.dtype)
            for matrix, end in zip(group, ends, strict=True):
                block[end - len(matrix):end, end - len(matrix):end] = matrix
            blocks.append((slice(start, start + len(block)), block))
            start += len(block)
        return blocks

    def _times_blocks(self, projections: Array,
                      blocks: list[tuple[slice, Array]]) -> Array:
        rows = projections.reshape(len(projections) * prod(self.rows.spinors),
                                   self.rows.layout.mysize)
        result = np.empty_like(rows)
        for columns, block in blocks:
            result[:, columns] = rows[:, columns] @ block
        return result.reshape(projections.shape)
