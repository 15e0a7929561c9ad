"""Write a new geometry as a combination of the last ones.

With d_i the displacement from geometry i to the new one, the weights minimise

    |sum_i w_i d_i|^2 + |sum_i w_i d_i d_i^T|^2 / BOND_SCALE^2,  sum_i w_i = 1,

which are the errors of first and second order in anything smooth.
"""

import numpy as np

from gpaw_mixers.linalg.space import Array

# bohr. The density is linear in the positions over much less than this.
BOND_SCALE = 1.0
# Weights for equal time steps, oldest first, whose error is even in time to
# the highest order possible. An error that is odd in time makes the energy drift.
REVERSIBLE = {3: (0.5, -2.0, 2.5), 4: (-0.2, 1.2, -2.8, 2.8)}
# They count as fitting if they miss less than this share of the new move.
SMOOTH = 0.25
# An old density's error over the change that the new move makes. Large weights
# would amplify it.
NOISE = 0.01


def path_weights(offsets: Array) -> Array:
    """Weights for the old geometries, from ``offsets`` [geometry, atom, axis]."""
    flat = offsets.reshape(len(offsets), -1)
    gram = flat @ flat.T
    if gram[-1, -1] == 0:
        return np.eye(len(gram))[-1]
    if len(gram) in REVERSIBLE:
        weights = np.array(REVERSIBLE[len(gram)])
        if weights @ gram @ weights < SMOOTH**2 * gram[-1, -1]:
            return weights
    second_order = (np.einsum('iav,jav->ija', offsets, offsets)**2).sum(axis=2)
    cost = gram + second_order / BOND_SCALE**2
    # The second term keeps a repeated, distant geometry above rounding.
    cost += np.diag(NOISE**2 * gram[-1, -1] + 1e-10 * cost.diagonal())
    weights = np.linalg.solve(cost, np.ones(len(cost)))
    return np.asarray(weights / weights.sum())
