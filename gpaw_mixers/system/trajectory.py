"""Write a new geometry as a combination of the last ones.

With d_i an atom's offset from geometry i to the new one, in units of BOND_SCALE, the
weights minimise

    sum_n |sum_i w_i d_i^n|^2 / n! + sum_i w_i^2 (error_i^2 + roughness^2 d_i^2),

with sum_i w_i = 1. The first sum holds the errors of each order n in anything smooth,
and is an exponential. A strain counts as more axes of d. The roughness is the share of
a change that is not smooth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array

# bohr. The density is linear in the positions over much less than this.
BOND_SCALE = 0.6
# bohr. After a longer move the old geometry is no guide.
JUMP = 1.0
# bohr. A strain moves an atom's neighbours by this times itself.
BOND_LENGTH = 4.0
# bohr. A shorter move, as from wrapping or a file's rounding, changes the
# density by less than any usual criterion, and is no step of the path.
SAME_POSITION = 1e-7


@dataclass(frozen=True)
class Configuration:
    """The cell and the positions of one geometry."""

    cell: Array       # bohr
    positions: Array  # in units of the cell
    periodic: Array


def offsets(old: Sequence[Configuration], new: Configuration) -> Array:
    """[geometry, atom, axis]: to the nearest images in ``new``, then the strain."""
    moves = new.positions - [each.positions for each in old]
    moves -= np.round(moves) * new.periodic
    strains = np.linalg.inv(new.cell) @ (new.cell - [each.cell for each in old])
    strains = BOND_LENGTH / np.sqrt(3) * strains.reshape(len(old), 1, 9)
    return np.dstack([moves @ new.cell, strains.repeat(len(new.positions), axis=1)])


def distances(old: Sequence[Configuration], new: Configuration) -> Array:
    """From each old geometry, the longest way of any atom."""
    return np.asarray(np.linalg.norm(offsets(old, new), axis=2).max(axis=1, initial=0))


def path_weights(old: Sequence[Configuration], new: Configuration,
                 errors: Sequence[float], roughness: float = 0.0) -> Array:
    """The weights of the old geometries, whose data have these relative errors.

    All are zero if the atoms have jumped.
    """
    weights, ways = np.zeros(len(old)), distances(old, new)
    near = ways <= JUMP
    if ways[-1] < SAME_POSITION:
        weights[-1] = 1.0
    elif near.any():
        d = offsets(old, new)[near] / BOND_SCALE
        cost = np.expm1(np.einsum('iav,jav->ija', d, d)).mean(axis=2)
        # The last term keeps a repeated geometry above rounding.
        cost += np.diag(np.array(errors)[near]**2 + roughness**2 * cost.diagonal()
                        + 1e-13 * cost.diagonal().max() + 1e-30)
        weights[near] = np.linalg.solve(cost, np.ones(len(cost)))
        weights /= weights.sum()
    return weights


def best_roughness(path: Sequence[Configuration], errors: Sequence[float],
                   gram: Array, roughnesses: Sequence[float]) -> float:
    """The roughness with which the other geometries best predict the last one.

    ``gram`` has the products of their densities' differences from the last density.
    """
    *old, last = path
    if len(old) < 2:
        return 0.0
    misses = np.array([(w := path_weights(old, last, errors[:-1], each)) @ gram @ w
                       for each in roughnesses])
    return roughnesses[int(misses.argmin())]
