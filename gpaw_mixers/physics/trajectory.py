"""Write a new geometry as a combination of the last ones."""

import numpy as np

from gpaw_mixers.core.space import Array

# bohr. The density is linear in the positions over much less than this.
BOND_SCALE = 1.0
# Weights for equal time steps, oldest first, whose error is even in time to
# the highest order possible. An error that is odd in time makes the energy drift.
REVERSIBLE = {3: (0.5, -2.0, 2.5), 4: (-0.2, 1.2, -2.8, 2.8)}
# They count as fitting if they miss less than this share of the new move.
SMOOTH = 0.25


def path_weights(moves: Array) -> Array:
    """Weights, with sum one, for the geometries from which ``moves`` start.

    The last move leads to the new geometry. Unless the path is one of
    dynamics, the weights minimise the part of that move that is missed, plus
    each old geometry's error of second order.
    """
    offsets = np.cumsum(moves[::-1], axis=0)[::-1]  # new less each old
    flat = offsets.reshape(len(offsets), -1)
    gram = flat @ flat.T
    if gram[-1, -1] == 0:
        return np.eye(len(gram))[-1]
    if len(gram) in REVERSIBLE:
        weights = np.array(REVERSIBLE[len(gram)])
        if weights @ gram @ weights < SMOOTH**2 * gram[-1, -1]:
            return weights
    # |sum_i w_i d_i d_i^T|^2, atom by atom
    second_order = (np.einsum('iav,jav->ija', offsets, offsets)**2).sum(axis=2)
    cost = gram + second_order / BOND_SCALE**2
    # The old densities are converged only so far: do not amplify their noise.
    cost += 1e-4 * gram[-1, -1] * np.eye(len(cost))
    weights = np.linalg.solve(cost, np.ones(len(cost)))
    return np.asarray(weights / weights.sum())
