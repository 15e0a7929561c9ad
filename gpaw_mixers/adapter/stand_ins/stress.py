"""The stress of pw mode, with a stand-in for the projectors' part."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks.intercept import replaced
from gpaw_mixers.adapter.hooks.wave_functions import expansion_of
from gpaw_mixers.adapter.stand_ins.splines import shells_of
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.stand_ins.strain import projector_stress


def stress(pot_calc: Any, ibzwfs: Any, density: Any, potential: Any) -> Any:
    with ExitStack() as stack:
        for wfs in ibzwfs if ibzwfs.collinear else ():
            stack.enter_context(replaced(wfs.pt_aiX, 'stress_contribution',
                                         partial(of_projectors, wfs.pt_aiX)))
        return pot_calc.__class__.stress(pot_calc, ibzwfs, density, potential)


def of_projectors(projectors: Any, states: Any, weights: dict[int, Array]) -> Array:
    """This rank's share. ``weights`` are [band, projector], for its atoms."""
    lfc, waves = expansion_of(projectors), states.desc
    coefficients = np.zeros((len(states.data), lfc.nI), waves.dtype)
    for a, first, last in lfc.my_indices:
        coefficients[:, first:last] = lfc.eikR_a[a] * weights[a]
    if coefficients.size:
        waves.comm.sum(coefficients)
    return (1 + np.isrealobj(coefficients)) * projector_stress(
        shells_of(projectors), lfc.emiGR_Ga, waves.G_plus_k_Gv, states.data,
        coefficients)
