"""The stress of the projectors in plane waves, from one product with the states.

    stress_vw = -Re sum_G G_v sum_(species, i) d p_i*(G) / dG_w U_i(G)
    U_i(G) = sum_a exp(i G.R_a) sum_n c_nai psi_n(G)
"""

from collections.abc import Sequence

import numpy as np

from gpaw_mixers.linalg.memory import FAR_CACHE, MANY_TERMS
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.structure_factors import SharedFunction


def projector_stress(shells: Sequence[SharedFunction], phases: Array, vectors: Array,
                     states: Array, coefficients: Array) -> Array:
    """For phases exp(-i G.R) as [wave, atom], and vectors G + k as [wave, axis]."""
    result = np.zeros((3, 3))
    width = max(FAR_CACHE // max(coefficients.shape[1], 1), MANY_TERMS // 2)
    for start in range(0, len(vectors), width):
        own = slice(start, start + width)
        sums = (coefficients.T @ states[:, own].view(coefficients.dtype)).view(complex)
        points, back = vectors[own].T, phases[own].T.conj()
        radii = np.linalg.norm(points, axis=0)
        for function, atoms, entries, _ in shells:
            weights = (1j**function.degree * np.einsum('amg,ag->mg', sums[entries],
                                                       back[atoms])).real
            result -= points @ np.einsum('mg,mwg->gw', weights,
                                         function.gradients(points, radii))
    return result
