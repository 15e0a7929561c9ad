"""What a secant history says about the dielectric operator."""

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.small import first_independent, inverse_norms, normalised
from gpaw_mixers.linalg.space import Array

# Nearly parallel steps would turn noise in the residuals into eigenvalues.
NOISY_LIMIT, EXACT_LIMIT = 1e6, 1e10  # condition numbers


def ritz_values(history: History, limit: float) -> Array:
    """Real parts of the eigenvalues of 1 - g' on the span of the steps.

    For one step this is Dederichs and Zeller's estimate from the ratio
    (1 - alpha mu) of successive residuals.
    """
    xx = history.xx
    used = np.arange(first_independent(xx, limit), len(xx))
    used = used[np.diag(xx)[used] > 0]
    block = np.ix_(used, used)
    scale = inverse_norms(xx)[used]
    projected = np.linalg.solve(normalised(xx)[block],
                                -scale[:, None] * history.xf[block] * scale)
    if not np.isfinite(projected).all():
        return np.empty(0)
    return np.sort(np.linalg.eigvals(projected).real)
