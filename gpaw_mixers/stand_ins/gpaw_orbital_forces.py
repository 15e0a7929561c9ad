"""The forces of lcao mode that come from the orbitals and the projectors.

All k-points first give the weight of each two-centre integral in the energy. The
integrals' gradients are then needed once, and never as whole matrices.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.types import (AtomArrays, Hamiltonian, IBZWaveFunctions,
                                    LCAOWaveFunctions, MPIComm, Potential, override)
from gpaw_mixers.stand_ins.gpaw_splines import function_of
from gpaw_mixers.stand_ins.two_centres import Term, pair_gradients


def _terms(expansions: Any) -> Iterator[Term]:
    from gpaw.sphere.gaunt import gaunt

    def own(degree: int) -> slice:
        return slice(degree**2, (degree + 1)**2)

    table, factors = expansions.oe_jj, gaunt(expansions.lmaxgaunt)
    for last_row, row in zip(accumulate(each.shape[0] for each in table[:, 0]), table,
                             strict=True):
        ends = accumulate(each.shape[1] for each in row)
        for last, each in zip(ends, row, strict=True):
            for spline in each.spline_l:
                yield Term(slice(last_row - each.shape[0], last_row),
                           slice(last - each.shape[1], last),
                           factors[own(each.la), own(each.lb), own(spline.l)],
                           function_of(spline))


class Pairs:
    """The integrals of one kind between two species, for the pairs that overlap."""

    def __init__(self, expansions: Any, table: Array,
                 starts: tuple[Array, Array]) -> None:
        self.expansions, self.atoms = expansions, table[:, :2].T.astype(int)
        self.vectors, self.shifts = table[:, 2:5], table[:, 5:]
        rows, columns = (start[atoms, None] + np.arange(size) for start, atoms, size
                         in zip(starts, self.atoms, expansions.shape, strict=True))
        self.entries = rows[:, :, None], columns[:, None]
        self.weights = np.zeros((len(table), *expansions.shape))

    def weigh(self, matrix: Array, kpt: Array) -> None:
        phases = np.exp(-2j * np.pi * self.shifts @ kpt)[:, None, None]
        self.weights += (matrix[self.entries] * (phases if kpt.any() else 1)).real

    def gradients(self, terms: list[Term]) -> Array:
        return 2 * pair_gradients(terms, self.vectors.T, self.weights)


def _pairs(tci: Any, expansions: Any, reach: Array, atoms: set[int]) -> list[Pairs]:
    """Those that begin on these atoms, whose functions have this ``reach``."""
    tables: dict[Any, list[tuple[float, ...]]] = defaultdict(list)
    for (first, second), images in tci.a1a2.r_and_offset_aao.items():
        if first in atoms:
            longest = (reach[first] + tci.phit_rcmax_a[second])**2
            tables[expansions.get(first, second)] += [
                (first, second, *vector.tolist(), *shift.tolist())
                for vector, shift in images if vector @ vector < longest]
    starts = np.array(expansions.M1_a), np.array(expansions.M2_a)
    return [Pairs(kind, np.array(table), starts) for kind, table in tables.items()
            if table and all(kind.shape)]


def _whole(wfs: LCAOWaveFunctions, rows: Array) -> Array:
    """With zeros for the rows of the other band ranks."""
    first, last = wfs.T_MM.dist.my_row_range()
    return np.pad(rows, [(first, rows.shape[1] - last), (0, 0)])


def _on_projectors(wfs: LCAOWaveFunctions, potential: Potential, density: Array,
                   energy: Array) -> Array:
    """[projector, orbital]: the weights of their overlaps, for this domain's atoms."""
    starts = np.cumsum([0, *(setup.ni for setup in wfs.setups)])
    result, first = np.zeros((starts[-1], len(density)), density.dtype), 0
    plain, by_energy = (each.conj() @ wfs.P_aMi.data for each in (density, energy))
    for a, overlaps in wfs.P_aMi.items():
        own = slice(first, first := first + overlaps.shape[1])
        result[starts[a]:starts[a + 1]] = (
            potential.dH_asii[a][wfs.spin] @ plain[:, own].T
            - wfs.setups[a].dO_ii @ by_energy[:, own].T)
    return result


class Integrals:
    """One calculator's two-centre integrals. GPAW makes the same at each geometry."""

    def __init__(self) -> None:
        self.kinds: Any = None
        self.terms = cache(lambda expansions: list(_terms(expansions)))


class OrbitalForces(StandIn, IBZWaveFunctions):
    """The wave functions of lcao mode, with collinear spins."""

    part, serves = 'forces', 'LCAOIBZWaveFunctions'
    integrals: Integrals

    def ranks(self) -> MPIComm:
        return self.comm

    @override
    @checked()
    def forces(self, potential: Potential, hamiltonian: Hamiltonian,
               D_asii: AtomArrays) -> Any:
        return (_forces(self.integrals, self, potential)
                + hamiltonian.force_contribution(self, D_asii))


def _forces(integrals: Integrals, ibzwfs: 'IBZWaveFunctions[LCAOWaveFunctions]',
            potential: Potential) -> Array:
    first = next(iter(ibzwfs))
    tci, atoms = first.tci_derivatives.manytci.tci, set(first.P_aMi.keys())
    kinds = integrals.kinds = integrals.kinds or tci.tciexpansions
    kinetic, overlap, projected = (
        _pairs(tci, expansions, reach, atoms) for expansions, reach in [
            (kinds.T_expansions, tci.phit_rcmax_a),
            (kinds.O_expansions, tci.phit_rcmax_a),
            (kinds.P_expansions, tci.pt_rcmax_a)])
    forces = np.zeros((len(first.setups), 3))
    for wfs in ibzwfs:
        density, energy = (wfs.calculate_density_matrix(transposed=True, eigs=eigs)
                           for eigs in (False, True))
        forces += wfs.basis.calculate_force_contribution(
            potential.vt_sR.data[wfs.spin], density, wfs.q)
        density, energy = _whole(wfs, density), _whole(wfs, energy)
        for group, matrix in [(kinetic, density), (overlap, -energy), (
                projected, _on_projectors(wfs, potential, density, energy))]:
            for pairs in group:
                pairs.weigh(matrix, np.asarray(wfs.kpt_c))
    # Two orbitals are a pair in both orders, and a projector and an orbital in one.
    for pairs in kinetic + overlap + projected:
        gradients = pairs.gradients(integrals.terms(pairs.expansions))
        np.add.at(forces, pairs.atoms[0], gradients)
        if pairs in projected:
            np.subtract.at(forces, pairs.atoms[1], gradients)
    ibzwfs.comm.sum(forces)
    return forces
