"""The states at a new geometry, from those at the last ones.

Wave functions are fixed only up to a unitary mixing. So each newest state is projected
on each old set, and the differences from those projections are extrapolated:

    psi = psi_newest + sum_i w_i (1 - Q_newest) Q_i psi_newest.

Q projects on a set's bands up to a little above psi, or above the occupied ones.
Higher bands are roughly converged, and would bring their errors in. The result always
has full rank, and a band that has entered the set since stays as it is.
"""

from collections.abc import Sequence

import numpy as np

from gpaw_mixers.eigensolver.refinement import SINGLE_ROUNDING
from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.scales import CROWDING, OCCUPIED


class StateSet:
    """This rank's share of a k-point's states, which need not be orthonormal."""

    def __init__(self, space: StateSpace, rows: Array) -> None:
        self.rows = rows
        gram = _overlaps(space, rows, rows)
        gram += SINGLE_ROUNDING * gram.diagonal().real.mean() * np.eye(len(gram))
        self.inverse_gram = np.linalg.inv(gram).astype(rows.dtype)


def _overlaps(space: StateSpace, a: Array, b: Array) -> Array:
    return space.gathered(space.total(space.overlaps(a, b)))


def partners(energies: Array, occupations: Array) -> Array:
    """[n, m]: whether band m takes part in the fit of band n."""
    filled = energies.max(where=abs(occupations) > OCCUPIED, initial=-np.inf)
    return np.asarray(energies < np.maximum(energies, filled)[:, None] + 2 * CROWDING)


def extrapolated(space: StateSpace, sets: Sequence[StateSet], weights: Array,
                 partners: Array) -> Array:
    """The last set is the newest."""
    *older, newest = sets
    result = newest.rows.copy()
    inside = np.zeros(newest.inverse_gram.shape, np.result_type(result, float))
    for weight, old in zip(weights.tolist(), older, strict=False):
        if weight:
            overlaps = _overlaps(space, newest.rows, old.rows)
            fit = space.agree(weight * partners * (overlaps @ old.inverse_gram))
            space.add(result, fit[space.own], old.rows)
            inside += fit @ overlaps.conj().T
    if weights[:-1].any():
        inside = space.agree(partners * (inside @ newest.inverse_gram))
        space.add(result, -inside[space.own], newest.rows)
    return result
