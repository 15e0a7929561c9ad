"""The secant history's modes, and the step along each.

A mode is a combination m of the pairs, with |dF m| = 1. Its gain |dX m| is 1/|mu|
if it is an eigenvector, and less if noise or curvature is part of dF m. Anderson's
step removes the residual along dF m. That leads uphill where mu < 0, and nowhere
where mu is near zero. Such a mode takes the residual along dX m instead, times its
gain: the same step for a clean and stable mode, and downhill for any. A caller that
wants to stay on a saddle point holds the modes that lead off it, and those keep
Anderson's step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import (CONDITION_LIMIT, first_independent, inverse_norms,
                                      normalised)
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.tuning import StepTuning


@dataclass
class Descent:
    """A step along the history's modes."""

    coefficients: Array  # the c of the point x - dX c
    soft_length: float   # of the step's part along soft and unstable modes
    unstable: bool       # the step follows an unstable mode
    held: bool           # the step stays on an unstable mode's saddle point


def descend(history: History, gram: Array, tuning: StepTuning, largest_gain: float,
            holds: Callable[[Array], bool] = lambda step: False) -> Descent:
    """``gram`` is <dF_i, dF_j>, plus the covariance of its errors.

    ``holds`` gets the e of a downhill step dX e, and may forbid it.
    """
    # Old pairs that the new ones span are left out: the map may have changed.
    kept = np.arange(first_independent(gram, CONDITION_LIMIT), len(gram))
    kept = kept[gram.diagonal()[kept] > 0]
    sizes, vectors = np.linalg.eigh(normalised(gram)[np.ix_(kept, kept)])
    basis = np.zeros((len(gram), len(kept)))
    basis[kept] = inverse_norms(gram)[kept, None] * vectors / np.sqrt(abs(sizes))
    squares, modes = np.linalg.eigh(basis.T @ history.xx @ basis)
    modes, squares = basis @ modes, np.maximum(squares, np.finfo(float).tiny)
    gains = np.sqrt(squares)
    cosines = -np.einsum('im,ij,jm->m', modes, history.xf, modes) / gains

    soft = gains > 1 / tuning.soft_mu
    climbing = (cosines < 0) & (gains > 1 / tuning.steepest_instability)
    unstable = climbing & (cosines < -tuning.aligned)
    downhill = modes * np.where(modes.T @ history.x_f < 0, -1, 1)
    held = np.array([doubtful and holds(step) for doubtful, step
                     in zip(soft | climbing, downhill.T, strict=True)], bool)
    stiff = modes[:, ~(soft | climbing) | held]
    c = stiff @ (stiff.T @ history.f_f)
    # A stiff mode that only seems to climb is left to the plain step.
    followed = (soft | unstable) & ~held
    lengths = (modes.T @ (history.x_f - history.xf @ c) / gains * followed
               * np.minimum(np.maximum(gains, 1 / tuning.soft_mu), largest_gain))
    return Descent(c - modes @ (lengths / gains), float(np.linalg.norm(lengths)),
                   bool((unstable & followed).any()), bool((unstable & held).any()))
