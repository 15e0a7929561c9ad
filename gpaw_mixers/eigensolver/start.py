"""The first states: the Ritz vectors of H among the atomic orbitals."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from gpaw_mixers.eigensolver.expansion import Expansion
from gpaw_mixers.eigensolver.operators import Operators
from gpaw_mixers.eigensolver.refinement import BLOCKS
from gpaw_mixers.eigensolver.space import shares, times_adjoint
from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.support.scales import INDEPENDENT


def among_orbitals(operators: Operators, smooth: Operator,
                   orbitals: Expansion) -> tuple[Array, Array]:
    """The lowest levels, and this rank's states. There may be fewer than the bands."""
    bands = operators.space
    space = replace(bands, counts=shares(orbitals.size, bands.band.size))
    basis = orbitals.rows(space.own.start, space.own.stop)
    projections = operators.project(basis)
    hamiltonian, overlap = (
        space.gathered(space.total(
            part + times_adjoint(atomic(projections), space.gathered(projections))))
        for part, atomic in [
            (np.vstack([space.overlaps(smooth(some), basis)
                        for some in np.array_split(basis, BLOCKS)]),
             operators.atomic_hamiltonian),
            (space.overlaps(basis, basis), operators.atomic_overlap)])
    sizes, vectors = eigh(overlap, driver='evd')
    kept = sizes > INDEPENDENT * sizes[-1]
    vectors = vectors[:, kept] / np.sqrt(sizes[kept])
    energies, mixing = eigh(vectors.conj().T @ hamiltonian @ vectors, driver='evd')
    count = int(space.agree(np.array([min(sum(bands.counts), len(energies))]))[0])
    coefficients = space.agree((vectors @ mixing[:, :count]).conj().T)
    return space.agree(energies[:count]), space.combined(coefficients[bands.own], basis)
