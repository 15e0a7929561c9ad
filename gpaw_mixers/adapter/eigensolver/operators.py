"""GPAW's Hamiltonian at one k-point, as the eigensolver's operators."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver import projectors
from gpaw_mixers.adapter.eigensolver.preconditioning import OnGrid, OnWaves
from gpaw_mixers.adapter.eigensolver.rows import Rows
from gpaw_mixers.linalg.space import Array, Operator


class KPointOperators:
    def __init__(self, wfs: Any, apply: Callable[..., Any], potential: Any,
                 exchange: Operator | None = None) -> None:
        self.exchange = exchange
        self.apply, self.potential, self.spin = apply, potential, wfs.spin
        self.rows = rows = Rows(wfs)
        self.space = rows.space
        self.dS_aii = wfs.setups.get_overlap_corrections(rows.layout.atomdist, np)
        self.projectors: projectors.MatrixProjectors | projectors.GPAWProjectors
        self.precondition: OnWaves | OnGrid
        if hasattr(rows.desc, 'ekin_G'):
            self.precondition = OnWaves(wfs.psit_nX, rows)
            self.projectors = (
                projectors.GPAWProjectors(wfs.pt_aiX, rows) if wfs.qspiral_v is not None
                else projectors.PlaneWaveProjectors(wfs.pt_aiX, rows,
                                                    wfs.psit_nX.data.nbytes))
        else:
            self.precondition = OnGrid(rows)
            self.projectors = projectors.GridProjectors(wfs.pt_aiX, rows)

    def smooth(self, vectors: Array) -> Array:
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
        out = self.rows.empty_projections(len(projections))
        self.potential.deltaH(self.rows.projections(projections), out, self.spin)
        return self.rows.of(out)

    def atomic_overlap(self, projections: Array) -> Array:
        out = self.rows.empty_projections(len(projections))
        self.rows.projections(projections).block_diag_multiply(self.dS_aii, out)
        return self.rows.of(out)
