"""GPAW's atom-centred functions in plane waves, in single precision."""

from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.expansion import Expansion
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.seam.types import PWDesc
from gpaw_mixers.seam.wave_functions import expansion_of


def expanded(functions: Any, waves: PWDesc, budget: float = 0.0) -> Expansion:
    """On this domain's waves, without the atoms' Bloch phases."""
    lfc = expansion_of(functions)
    species: dict[tuple[int, ...], int] = {}
    ends = np.cumsum([len(atom) for atom in functions.functions], dtype=int)
    kinds = [species.setdefault(tuple(own.tolist()), len(species))
             for own in np.split(lfc.s_J, ends)[:-1]]
    radial, angular = (np.array(each.T, np.float32, order='C')
                       for each in (lfc.f_Gs, lfc.Y_GL))
    shapes = [_shapes(radial[list(own)], lfc.l_s[list(own)].tolist(), angular)
              for own in species]
    return Expansion(waves.indices_cG[:, waves.ng1:waves.ng2], functions.relpos_ac,
                     shapes, np.array(kinds, int),
                     single(np.empty(0, waves.dtype)).dtype, budget)


def _shapes(radial: Array, degrees: list[int], angular: Array) -> Array:
    """(-i)^l f(G) Y_lm(G), as [function, wave]."""
    result = np.zeros((2 * sum(degrees) + len(degrees), angular.shape[1]), np.complex64)
    rows = result
    for values, degree in zip(radial, degrees, strict=True):
        own, rows = np.split(rows, [2 * degree + 1])
        np.multiply(-values if degree % 4 in (1, 2) else values,
                    angular[degree**2:(degree + 1)**2],
                    out=own.imag if degree % 2 else own.real)
    return result
