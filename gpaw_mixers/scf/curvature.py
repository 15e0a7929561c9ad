"""Combine densities along the curved path that occupation matrices follow.

When a shell's orbitals or its moment turn, its occupation matrix N keeps its
eigenvalues. A straight combination M = sum_i a_i N_i does not: it falls inside the
arc between its points, and outside beyond them. To second order it lacks

    sum_i a_i [A_i, N_i - M] / 2,    A_pq = (N_i - M)_pq / (m_p - m_q),

in the basis of M's eigenvectors, with eigenvalues m.
"""

from collections import deque
from functools import cached_property, lru_cache

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response.shell import MULTIPOLES_ON_GRIDS, open_shell
from gpaw_mixers.response.shells import Shells
from gpaw_mixers.response.transitions import PAULI
from gpaw_mixers.system.geometry import AtomFunctions, Radial, Species
from gpaw_mixers.system.layout import Layout

# Electrons. Orbitals whose occupations differ by less trade electrons, not places.
DISTINCT = 0.4


def lacking(matrices: Array, weights: Array) -> Array:
    """What the weighted sum of Hermitian ``matrices`` [i, ..., p, q] lacks."""
    mean = np.tensordot(weights, matrices, 1)
    values, vectors = np.linalg.eigh(mean)
    back = vectors.conj().swapaxes(-1, -2)
    offsets = back @ (matrices - mean) @ vectors
    gaps = values[..., :, None] - values[..., None, :]
    turns = offsets * gaps**3 / (gaps**4 + DISTINCT**4)
    commutator = np.tensordot(weights, turns @ offsets - offsets @ turns, 1)
    return np.asarray(vectors @ commutator @ back / 2)


@lru_cache(maxsize=32)
def _smooth_multipoles(species: Species) -> list[Radial]:
    """The parts of a product of two of the open shell's smooth orbitals."""
    shell = open_shell(species)
    orbitals = [each for each in species.orbitals
                if shell and each.momentum == shell.momentum and each.electrons > 0]
    if not orbitals:
        return []
    orbital = orbitals[-1]
    r = np.linspace(1e-3, orbital.radius, 200)
    return [Radial(k, orbital.radius, orbital.values(r)**2 / r**k) for k in (0, 2, 4)]


class Curvature:
    """It keeps the occupations of a run's last ``count`` inputs."""

    def __init__(self, layout: Layout, count: int) -> None:
        self.layout, self.shells = layout, Shells(layout)
        self.spin = PAULI[[0, 3] if layout.components == 2
                          else slice(layout.components)]
        self.points: deque[Array] = deque(maxlen=count)

    @cached_property
    def _smooth(self) -> AtomFunctions:
        geometry = self.layout.geometry
        return geometry.place([_smooth_multipoles(kind) for kind in geometry.species])

    def bend(self, proposal: Array, last_input: Array, weights: Array,
             negligible: float) -> None:
        """Correct, in place, a proposal that combines the last inputs."""
        layout, shells = self.layout, self.shells
        count, size, _ = shells.shape
        if not count:
            return
        occupations = shells.occupations(layout.all_matrices(last_input))
        self.points.append(np.einsum('cst,camn->asmtn', self.spin / 2, occupations
                                     ).reshape(count, 2 * size, 2 * size))
        spinor = lacking(np.array(self.points)[-len(weights):], weights)
        change = np.einsum('cts,asmtn->camn', self.spin,
                           spinor.reshape(count, 2, size, 2, size)).real
        if layout.space.decide(abs(change).max() > negligible):
            self._add(proposal, layout.space.agree(change.copy()))

    def _add(self, density: Array, occupations: Array) -> None:
        layout, shells = self.layout, self.shells
        density[:, layout.points:] += shells.in_bound_waves(
            occupations)[:, layout.own_entries]
        coefficients = [np.empty((len(density), 0))]
        for i, (a, shell) in enumerate(zip(shells.atoms, shells.members, strict=True)):
            if (a in layout.geometry.own_atoms
                    and _smooth_multipoles(layout.geometry.species[a])):
                m = len(shell.gaunt)
                coefficients.append(np.tensordot(
                    occupations[:, i, :m, :m], shell.gaunt[..., :MULTIPOLES_ON_GRIDS]))
        grids = np.zeros((len(density), *layout.shape))
        self._smooth.add(grids, np.hstack(coefficients))
        layout.grids(density)[:] += grids
