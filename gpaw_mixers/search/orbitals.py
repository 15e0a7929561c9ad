"""Other ways to fill an open shell, from its occupations n[spin, m, m']."""

from collections.abc import Sequence

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.scales import EQUAL_OCCUPATION

# The most that bonding alone adds to the occupation of an empty orbital.
BONDING = 0.2


def natural_orbitals(matrix: Array) -> tuple[Array, Array]:
    """Their occupations and their columns, the fullest first."""
    values, vectors = np.linalg.eigh(
        matrix + np.diag(np.linspace(0, EQUAL_OCCUPATION, len(matrix))))
    return values[::-1], vectors[:, ::-1]


def electrons(matrix: Array) -> int:
    """The whole electrons in one spin's orbitals."""
    values = np.linalg.eigvalsh(matrix)
    empty = min(values[0], BONDING)
    return int(np.clip(np.rint(((values - empty) / (1 - empty)).clip(max=1).sum()),
                       0, len(matrix)))


def refilled(matrices: Array, changes: Sequence[int], turned: bool,
             seed: Sequence[int]) -> Array:
    """Put whole electrons into random orbitals; ``changes`` adds some, by spin.

    The orbitals are the natural ones, or with ``turned`` any. One seed makes the same
    choice in equivalent shells, whichever way their moments point.
    """
    from scipy.stats import ortho_group  # slow to load, and only a search needs it

    rng, result = np.random.default_rng(seed), matrices.copy()
    by_size = np.argsort(-np.einsum('smm->s', matrices).round(1), kind='stable')
    for spin, change in zip(by_size, changes, strict=False):
        values, vectors = natural_orbitals(matrices[spin])
        size, count = len(values), electrons(matrices[spin]) + change
        order = rng.permutation(size)
        if turned:
            vectors = vectors @ ortho_group.rvs(size, random_state=rng)
        if change or 0 < count < size:
            filling = np.where(order < count, max(values[0], 0.95),
                               min(values[-1], BONDING))
            result[spin] = vectors * filling @ vectors.T
    return result
