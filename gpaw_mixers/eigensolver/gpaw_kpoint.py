"""One iteration's work on the wave functions of one k-point and spin."""

from collections.abc import Callable
from functools import cached_property
from math import inf

import numpy as np

from gpaw_mixers.eigensolver.effort import Effort
from gpaw_mixers.eigensolver.gpaw_operators import KPointOperators
from gpaw_mixers.eigensolver.probe import (DEGENERATE, Clearance, Probe, ceiling,
                                           smoothed)
from gpaw_mixers.eigensolver.refinement import Goal, Refinement
from gpaw_mixers.eigensolver.stages import Stage
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.seam.types import PWFDWaveFunctions
from gpaw_mixers.seam.wave_functions import set_projections
from gpaw_mixers.support.scales import PATIENCE

NOISE_LEVEL = 100.0  # hartree: the energy that GPAW gives a band of random numbers
# Hartree. A level this far below the lowest band is a ghost of too coarse a grid.
GHOST_DEPTH = 0.5
# At a fixed density. Random states need about half as many.
MOST_FIXED_PASSES = 20


class KPointSolve:
    """The solve at one k-point. ``weights`` are its bands' in GPAW's criterion."""

    def __init__(self, wfs: PWFDWaveFunctions,
                 make_operators: Callable[[], KPointOperators], weights: Array,
                 effort: Effort, clearance: Clearance) -> None:
        self.wfs, self.make_operators, self.effort = wfs, make_operators, effort
        # A band counts if the criterion or the density needs it.
        self.weights = np.maximum(weights, abs(wfs.myocc_n) if wfs.has_occs
                                  else float(not effort.fixed)).clip(max=1)
        self.rounding, self.mean_square, self.clearance = 0.0, inf, clearance
        self.is_crowded = bool(wfs.has_occs and not effort.fixed
                               and clearance.crowds(wfs.occ_n))

    def _mean(self, squares: Array) -> float:
        sums = np.array([self.weights @ squares, self.weights.sum()])
        self.wfs.band_comm.sum(sums)
        return float(sums[0] / sums[1]) if sums[1] else 0.0

    @cached_property
    def operators(self) -> KPointOperators:
        operators = self.make_operators()
        if self.is_crowded:  # a model of H errs by more than that distance
            operators.model = None
        return operators

    def smooth_noise(self) -> None:
        """GPAW fills the bands beyond its atomic orbitals with white noise."""
        wfs = self.wfs
        if wfs.has_eigs and wfs.eig_n[-1] == NOISE_LEVEL:
            states = self.operators.rows.of(wfs.psit_nX)
            noise = np.flatnonzero(wfs.myeig_n == NOISE_LEVEL)
            states[noise] = smoothed(self.operators.precondition, single(states[noise]))
            set_projections(wfs, None)

    def refine(self) -> None:
        if self.effort.stage is Stage.FINAL:
            return self._refine_once(self._rest())
        if self.effort.fixed:
            return self._converge()
        for _ in range(PATIENCE if self.effort.is_first else 1):
            self._refine_once()
            if self.mean_square < self.effort.square:
                break
        return self._verify()

    def _converge(self) -> None:
        """Refine until GPAW's own H shows that the states are good enough."""
        for _ in range(MOST_FIXED_PASSES):
            self._refine_once()
            if self._mean(self.bounds) <= self.effort.enough:
                break
            aim = self.effort.aim(self.mean_square)
            if self.effort.is_spoilt_by(self.rounding, aim):
                self.rounding = 0.0
                set_projections(self.wfs, None)

    def _verify(self) -> None:
        """If the run could end but for the doubt about a model of H, measure R."""
        if self.mean_square <= self.effort.enough < self._mean(self.bounds):
            self._refine_once(self._rest())

    def _rest(self) -> Goal:
        """The goal that diagonalises H among the states, and corrects none."""
        return Goal(np.full(len(self.weights), 1e30), self.weights < 0, 0)

    def _refine_once(self, goal: Goal | None = None) -> None:
        wfs = self.wfs
        wfs.orthonormalize()
        operators = self.operators
        operators.precondition.follow_states()
        projections = wfs.P_ani
        set_projections(wfs, None)  # after an interruption, GPAW must redo them
        refinement = Refinement(operators, operators.rows.of(wfs.psit_nX),
                                operators.rows.of(projections),
                                self.effort.is_rough and bool(operators.rounded))
        self.first_squares = refinement.squares
        mean = self._mean(refinement.squares)
        if self.effort.fixed and mean <= self.effort.enough and self.mean_square < inf:
            goal = self._rest()
        outcome = refinement.finish(
            goal or self.effort.goal(self.weights, mean, self.is_crowded))
        set_projections(wfs, projections)
        wfs.eig_n, self.squares = outcome.energies, outcome.squares
        # As in GPAW's eigensolvers, the true error before the steps stands for that
        # after them. Only steps that gain nothing could exceed it.
        self.bounds = (np.maximum(refinement.squares, 2 * outcome.squares)
                       if outcome.estimated else outcome.squares)
        self.rounding += outcome.rounding
        self.mean_square = self._mean(outcome.squares)

    def add_missed_levels(self, rng: np.random.Generator) -> None:
        """Put each level that a probe finds in the place of the highest band."""
        wfs, space, clearance = self.wfs, self.operators.space, self.clearance
        weights = space.gathered(self.weights)
        for _ in range(wfs.nbands):
            top = ceiling(wfs.eig_n, weights)
            if clearance.holds(wfs.eig_n, top):
                return
            states, projections = map(self.operators.rows.of, (wfs.psit_nX, wfs.P_ani))
            level = Probe(self.operators, states, projections).lowest(top, rng)
            if not wfs.eig_n[0] - GHOST_DEPTH < level.energy < top - DEGENERATE:
                clearance.confirm(level.energy - top, wfs.eig_n, top)
                return
            set_projections(wfs, None)
            if wfs.n1 < wfs.n2 == wfs.nbands:
                states[-1] = level.state[0]
            self.refine()
