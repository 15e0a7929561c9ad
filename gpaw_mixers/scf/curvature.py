"""Combine densities along the curved path that occupation matrices follow.

When a shell's orbitals or its moment turn, its occupation matrix N keeps its
eigenvalues. A straight combination M = sum_i a_i N_i does not: it falls inside the
arc between its points, and outside beyond them. To second order it lacks

    sum_i a_i [A_i, N_i - M] / 2,    A_pq = (N_i - M)_pq / (m_p - m_q),

in the basis of M's eigenvectors, with eigenvalues m.
"""

from collections import deque

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response.shells import Shells
from gpaw_mixers.response.transitions import PAULI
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


class Curvature:
    """It keeps the occupations of a run's last ``count`` inputs."""

    def __init__(self, layout: Layout, count: int) -> None:
        self.layout, self.shells = layout, Shells(layout)
        self.spin = PAULI[[0, 3] if layout.components == 2
                          else slice(layout.components)]
        self.points: deque[Array] = deque(maxlen=count)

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
            shells.add(proposal, layout.space.agree(change.copy()))
