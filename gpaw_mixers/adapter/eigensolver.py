"""The eigensolver that GPAW's new calculator drives."""

import math
import warnings
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.callers import gpaw_callers
from gpaw_mixers.adapter.operators import KPointOperators
from gpaw_mixers.adapter.trails import Trails
from gpaw_mixers.eigen.completeness import Clearance, ceiling
from gpaw_mixers.eigen.effort import Criteria, Effort
from gpaw_mixers.eigen.probe import DEGENERATE, Probe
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
# Hartree. A level errs by |R|^2 over its distance from the bands that were not
# calculated, which is seldom less than this.
LEVEL_DISTANCE = 0.01
# Hartree^2. At a fixed density, states are probed once their mean |R|^2 is below this.
NEARLY_SOLVED = 1e-4


class AdaptiveSolver:
    direct = False

    def __init__(self, convergence: dict[str, Any], trails: Trails) -> None:
        self.trails = trails
        self.converge_bands = convergence.get('bands', 'occupied')
        self.effort: Effort | None = None
        self.rounding = 0.0
        self.clearances: dict[int, Clearance] = defaultdict(Clearance)
        self.runs = 0  # it seeds the probes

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
        if loop.niter == 1:
            self.runs += 1
            self.clearances.clear()
            if loop.update_density_and_potential:
                self.trails.start_run(ibzwfs, loop, variables.get('log'))
        tolerances = {name: getattr(criterion, 'tol', 0.0)
                      for name, criterion in loop.convergence.items()}
        # Half of what is allowed, shared out among all the bands.
        square = (tolerances.get('eigenstates', math.inf) / Ha**2 * electrons
                  / (2 * ibzwfs.nbands * (1 + ibzwfs.collinear)))
        square = min(square,
                     tolerances.get('eigenvalues', math.inf) / Ha * LEVEL_DISTANCE)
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
        for u, (wfs, weights) in enumerate(zip(
                ibzwfs, calculate_weights(self.converge_bands, ibzwfs), strict=True)):
            if weights is None:
                weights = 1.0 * (np.arange(wfs.n1, wfs.n2) < FIRST_BANDS * wfs.nbands)
            old = wfs.myeig_n if wfs.has_eigs and wfs.has_occs else None
            apply = partial(hamiltonian.apply, potential.vt_sR, potential.dedtaut_sR,
                            ibzwfs, density.D_asii, spin=wfs.spin)
            solve = KPointSolve(wfs, apply, potential, weights, effort)
            solve.refine(MOST_PASSES if effort.square is None else 1)
            if (effort.may_probe or effort.square is None and old is not None) and (
                    effort.residual or solve.mean_square < NEARLY_SOLVED):
                # Both spins get the same noise, which must not make a moment.
                solve.add_missed_levels(self.clearances[u], np.random.default_rng(
                    [self.runs, effort.iteration, wfs.k, wfs.domain_comm.rank]))
            squares = solve.squares
            rounding = max(rounding, solve.rounding)
            self.trails.of(wfs).error = math.sqrt(solve.mean_square)
            lacks_bands = bool(np.isinf(weights).any())
            error += math.inf if lacks_bands else wfs.weight * float(weights @ squares)
            change = max(change, math.inf if old is None or lacks_bands else np.max(
                weights * abs(wfs.myeig_n - old), initial=0.0))
        self.rounding += rounding
        comm = ibzwfs.kpt_band_comm
        error = MARGIN * ibzwfs.spin_degeneracy * comm.sum_scalar(float(error))
        return comm.max_scalar(float(change)), error, energies


class KPointSolve:
    """One iteration's work on one k-point and spin."""

    def __init__(self, wfs: Any, apply: Any, potential: Any, weights: Array,
                 effort: Effort) -> None:
        self.wfs, self.apply, self.potential = wfs, apply, potential
        self.effort = effort
        # A band counts for the criterion, or for the density.
        self.weights = np.maximum(
            weights, abs(wfs.myocc_n) if wfs.has_occs else 1).clip(max=1)
        self.rounding = 0.0

    def _mean(self, squares: Array) -> float:
        sums = np.array([self.weights @ squares, self.weights.sum()])
        self.wfs.band_comm.sum(sums)
        return float(sums[0] / sums[1]) if sums[1] else 0.0

    def refine(self, most_passes: int) -> None:
        wfs = self.wfs
        for _ in range(most_passes):
            wfs.orthonormalize()
            operators = KPointOperators(wfs, self.apply, self.potential)
            self.operators = operators
            # Should it be interrupted, the next try starts from the states alone.
            projections, wfs._P_ani, wfs.orthonormalized = wfs.P_ani, None, False
            refinement = Refinement(operators, operators.rows.of(wfs.psit_nX),
                                    operators.rows.of(projections))
            outcome = refinement.finish(
                self.effort.goal(self.weights, self._mean(refinement.squares)))
            wfs._P_ani, wfs.orthonormalized = projections, True
            wfs.eig_n, self.squares = outcome.energies, outcome.squares
            self.rounding += outcome.rounding
            self.mean_square = self._mean(outcome.squares)
            if self.mean_square < ROUGH:
                break

    def add_missed_levels(self, clearance: Clearance, rng: np.random.Generator) -> None:
        """Put each level that is found in the place of the highest band."""
        wfs, space = self.wfs, self.operators.space
        weights = space.gathered(self.weights)
        for _ in range(wfs.nbands):
            top = ceiling(wfs.eig_n, weights)
            if clearance.holds(wfs.eig_n, top):
                return
            states, projections = map(self.operators.rows.of, (wfs.psit_nX, wfs.P_ani))
            level = Probe(self.operators, states, projections).lowest(top, rng)
            if level.energy > top - DEGENERATE:
                clearance.confirm(level.energy - top, wfs.eig_n, top)
                return
            wfs._P_ani, wfs.orthonormalized = None, False
            if wfs.n1 < wfs.n2 == wfs.nbands:
                states[-1] = level.state[0]
            self.refine(1)
