"""The eigensolver that GPAW's new calculator drives."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.callers import gpaw_callers
from gpaw_mixers.adapter.operators import KPointOperators
from gpaw_mixers.adapter.trails import Trails
from gpaw_mixers.eigen.effort import Criteria, Effort
from gpaw_mixers.eigen.refinement import Refinement
from gpaw_mixers.linalg.space import Array

# The share of the bands that count while no occupations are known, as in GPAW.
FIRST_BANDS = 0.75
# The states are made orthonormal afresh once rounding is this share of the goal.
ROUNDING_SHARE = 0.03
# Hartree^2. Random states are refined until their mean |R|^2 is below this, in at
# most so many passes: their density would tell the mixer nothing.
ROUGH, MOST_PASSES = 0.01, 6
# Single precision's rounding must not make the error seem less than it is.
MARGIN = 1.001


class AdaptiveSolver:
    direct = False

    def __init__(self, convergence: dict[str, Any], trails: Trails) -> None:
        self.trails = trails
        self.converge_bands = convergence.get('bands', 'occupied')
        self.effort: Effort | None = None
        self.rounding = 0.0

    def __str__(self) -> str:
        return f'gpaw-mixers Adaptive\nConverge bands: {self.converge_bands}\n'

    def postprocess(self, *arguments: Any, **keywords: Any) -> None:
        """GPAW calls this once a run has converged."""

    def _follow_the_run(self, ibzwfs: Any, electrons: float) -> Effort:
        effort = self.effort = self.effort or Effort(ibzwfs.nbands * len(ibzwfs.ibz))
        variables = next((each for each in gpaw_callers()
                          if hasattr(each.get('self'), 'update_density_and_potential')),
                         None)
        if variables is None:  # called by hand
            effort.follow(math.inf, Criteria(0.0, 0.0, False))
            return effort
        loop = variables['self']
        if loop.niter == 1 and loop.update_density_and_potential:
            self.trails.start_run(ibzwfs, loop, variables.get('log'))
        tolerances = {name: getattr(criterion, 'tol', 0.0)
                      for name, criterion in loop.convergence.items()}
        # Half of what is allowed, shared out among all the bands.
        square = (tolerances.get('eigenstates', math.inf) / Ha**2 * electrons
                  / (2 * ibzwfs.nbands * (1 + ibzwfs.collinear)))
        residual = None
        if loop.update_density_and_potential:
            if 'dens_error' not in variables:
                warnings.warn("gpaw-mixers: GPAW's SCF loop has no dens_error, so "
                              'Adaptive() cannot follow the density', stacklevel=1)
            residual = float(variables.get('dens_error', math.inf)) / electrons
        effort.follow(residual, Criteria(
            tolerances.get('density', math.inf), square,
            tolerances.keys() <= {'density', 'eigenstates', 'energy'}))
        return effort

    def iterate(self, ibzwfs: Any, density: Any, potential: Any, hamiltonian: Any,
                pot_calc: Any, energies: Any) -> tuple[float, float, Any]:
        """Return the change of the levels, and the states' weighted |R|^2."""
        from gpaw.new.eigensolver import calculate_weights

        effort = self._follow_the_run(
            ibzwfs, density.nvalence + getattr(pot_calc, 'charge', 0.0) or 1.0)
        if self.rounding**2 > ROUNDING_SHARE**2 * (effort.square or math.inf):
            self.rounding = 0.0
            for wfs in ibzwfs:
                wfs._P_ani, wfs.orthonormalized = None, False
        hamiltonian.update_wave_functions(ibzwfs)

        error = change = rounding = 0.0
        for wfs, weights in zip(ibzwfs, calculate_weights(self.converge_bands, ibzwfs),
                                strict=True):
            if weights is None:
                weights = 1.0 * (np.arange(wfs.n1, wfs.n2) < FIRST_BANDS * wfs.nbands)
            old = wfs.myeig_n if wfs.has_eigs and wfs.has_occs else None
            apply = partial(hamiltonian.apply, potential.vt_sR, potential.dedtaut_sR,
                            ibzwfs, density.D_asii, spin=wfs.spin)
            squares, mean, rounded = _refine(wfs, apply, potential, weights, effort)
            rounding = max(rounding, rounded)
            self.trails.of(wfs).error = math.sqrt(mean)
            lacks_bands = bool(np.isinf(weights).any())
            error += math.inf if lacks_bands else wfs.weight * float(weights @ squares)
            change = max(change, math.inf if old is None or lacks_bands else np.max(
                weights * abs(wfs.myeig_n - old), initial=0.0))
        self.rounding += rounding
        comm = ibzwfs.kpt_band_comm
        error = MARGIN * ibzwfs.spin_degeneracy * comm.sum_scalar(float(error))
        return comm.max_scalar(float(change)), error, energies


def _refine(wfs: Any, apply: Any, potential: Any, weights: Array,
            effort: Effort) -> tuple[Array, float, float]:
    """Return the new |R|^2 of this rank's bands, all bands' mean, and the rounding."""
    # A band counts for the criterion, or for the density.
    weights = np.maximum(weights, abs(wfs.myocc_n) if wfs.has_occs else 1).clip(max=1)

    def mean(squares: Array) -> float:
        sums = np.array([weights @ squares, weights.sum()])
        wfs.band_comm.sum(sums)
        return float(sums[0] / sums[1]) if sums[1] else 0.0

    rounding = 0.0
    for _ in range(MOST_PASSES if effort.square is None else 1):
        wfs.orthonormalize()
        operators = KPointOperators(wfs, apply, potential)
        # Should it be interrupted, the next try starts from the states alone.
        projections, wfs._P_ani, wfs.orthonormalized = wfs.P_ani, None, False
        refinement = Refinement(operators, operators.rows.of(wfs.psit_nX),
                                operators.rows.of(projections))
        outcome = refinement.finish(effort.goal(weights, mean(refinement.squares)))
        wfs._P_ani, wfs.orthonormalized, wfs.eig_n = projections, True, outcome.energies
        rounding += outcome.rounding
        if (left := mean(outcome.squares)) < ROUGH:
            break
    return outcome.squares, left, rounding
