"""The lowest solutions of H c = epsilon S c, from a triangle L with L S L^H = 1."""

import numpy as np
from scipy.linalg import eigh, get_blas_funcs

from gpaw_mixers.linalg.space import Array


def lowest_levels(hamiltonian: Array, triangle: Array,
                  count: int) -> tuple[Array, Array]:
    """The levels, and the vectors as rows. It overwrites ``hamiltonian``."""
    # BLAS sees the transposes, and so solves the complex conjugate of the problem.
    times, upper = get_blas_funcs('trmm', (hamiltonian,)), triangle.T
    reduced = times(1.0, upper, times(1.0, upper, hamiltonian.T, trans_a=2,
                                      overwrite_b=True), side=1, overwrite_b=True)
    levels, vectors = eigh(reduced, subset_by_index=(0, count - 1), overwrite_a=True)
    return levels, np.asarray(times(1.0, upper, vectors, overwrite_b=True)).T.conj()
