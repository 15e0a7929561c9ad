"""The stress of pw mode, with a stand-in for the projectors' part."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.extending import Extension, extended
from gpaw_mixers.seam.types import (Density, IBZWaveFunctions, MPIComm,
                                    PlaneWavePotentialCalculator, Potential, PWArray,
                                    PWAtomCenteredFunctions, override)
from gpaw_mixers.seam.wave_functions import expansion_of
from gpaw_mixers.stand_ins.gpaw_splines import shells_of
from gpaw_mixers.stand_ins.strain import projector_stress


class Stress(StandIn, PlaneWavePotentialCalculator):
    """A potential calculator that strains the projectors by one product."""

    part, serves = 'stress', 'PlaneWavePotentialCalculator'
    world: MPIComm

    def ranks(self) -> MPIComm:
        return self.world

    @override
    @checked()
    def stress(self, ibzwfs: IBZWaveFunctions, density: Density,
               potential: Potential) -> Any:
        with ExitStack() as stack:
            for functions in {wfs.pt_aiX for wfs in ibzwfs if ibzwfs.collinear}:
                stack.enter_context(extended(functions, StrainedProjectors))
            return super().stress(ibzwfs, density, potential)


class StrainedProjectors(Extension, PWAtomCenteredFunctions):
    """One k-point's projectors, while the stress is calculated."""

    @override
    def stress_contribution(self, states: PWArray, weights: Any = None) -> Array:
        """This rank's share. ``weights`` are [band, projector], for its atoms."""
        lfc, waves = expansion_of(self), states.desc
        coefficients = np.zeros((len(states.data), lfc.nI), waves.dtype)
        for a, first, last in lfc.my_indices:
            coefficients[:, first:last] = lfc.eikR_a[a] * weights[a]
        if coefficients.size:
            waves.comm.sum(coefficients)
        return (1 + np.isrealobj(coefficients)) * projector_stress(
            shells_of(self), lfc.emiGR_Ga, waves.G_plus_k_Gv, states.data, coefficients)
