"""The gradients of two-centre integrals, for all pairs of atoms at once.

    <m1|m2>(R) = sum_lm Gaunt_(m1 m2 lm) s_l(|R|) |R|^l Y_lm(R)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.harmonics import CentredFunction

NEGLECTED = 1e-10  # GPAW leaves out a term whose s_l is smaller


class Term(NamedTuple):
    """One l of the integrals between two radial functions."""

    rows: slice
    columns: slice
    gaunt: Array  # [m1, m2, m]
    function: CentredFunction


def pair_gradients(terms: Sequence[Term], vectors: Array, weights: Array) -> Array:
    """[pair, axis]: the gradient by R of the integrals' sum, by weights [pair, m1, m2].

    ``vectors`` are [axis, pair], from the first centre to the second.
    """
    result, radii = np.zeros(vectors.shape), np.linalg.norm(vectors, axis=0)
    for rows, columns, gaunt, function in terms:
        factors = np.tensordot(gaunt, weights[:, rows, columns], ([0, 1], [1, 2]))
        result += (abs(function.radial(radii)) >= NEGLECTED) * np.einsum(
            'mp,mvp->vp', factors, function.gradients(vectors, radii))
    return result.T
