"""The small linear systems of the secant methods."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from gpaw_mixers.linalg.space import Array

# Beyond this, a Gram matrix in double precision holds mostly rounding.
CONDITION_LIMIT = 1e13


def inverse_norms(gram: Array) -> Array:
    """1/|column|, and zero for an empty column."""
    norms = np.sqrt(np.maximum(np.diag(gram), 0.0))
    return np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)


def normalised(gram: Array) -> Array:
    """The Gram matrix of unit columns; an empty column is decoupled."""
    scale = inverse_norms(gram)
    unit = scale[:, None] * gram * scale
    np.fill_diagonal(unit, 1.0)
    return unit


def condition(matrix: Array) -> float:
    if not matrix.size:
        return 1.0
    if not np.isfinite(matrix).all():
        return np.inf
    values = np.linalg.svd(matrix, compute_uv=False)
    return float(values[0] / values[-1]) if values[-1] > 1e-150 else np.inf


def first_independent(gram: Array, limit: float) -> int:
    """The first column from which on the condition number is below limit."""
    unit = normalised(gram)
    # Interlacing: taking a column away never worsens the condition.
    return bisect_left(range(len(unit)), True,
                       key=lambda i: condition(unit[i:, i:]) < limit)


def least_squares(gram: Array, rhs: Array,
                  limit: float = CONDITION_LIMIT) -> Array:
    """Solve gram c = rhs, leaving out old columns that the new ones span."""
    newest = slice(first_independent(gram, limit), None)
    scale = inverse_norms(gram)[newest]
    c = np.zeros(len(rhs))
    c[newest] = scale * np.linalg.solve(normalised(gram)[newest, newest],
                                        scale * rhs[newest])
    return c


def grouped_least_squares(gram: Array, rhs: Array,
                          starts: Sequence[int]) -> Array:
    """Solve the block upper triangle of gram; blocks begin at ``starts``."""
    c = np.zeros(len(rhs))
    end = len(rhs)
    for start in reversed(starts):
        group = slice(start, end)
        c[group] = least_squares(gram[group, group],
                                 rhs[group] - gram[group] @ c)
        end = start
    return c


def sequential(gram: Array, rhs: Array) -> Array:
    """Solve the upper triangle of gram: one Broyden update per column."""
    c = np.zeros(len(rhs))
    for i in reversed(range(len(rhs))):
        if gram[i, i] > 0:
            c[i] = (rhs[i] - gram[i] @ c) / gram[i, i]
    return c
