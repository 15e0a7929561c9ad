"""One iteration's work on the wave functions of one k-point and spin."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.operators import KPointOperators
from gpaw_mixers.adapter.hooks.wave_functions import set_projections
from gpaw_mixers.eigen.effort import Effort
from gpaw_mixers.eigen.probe import DEGENERATE, Clearance, Probe, ceiling
from gpaw_mixers.eigen.refinement import Goal, Refinement
from gpaw_mixers.linalg.space import Array

# Hartree^2. In a run's first iteration the states are refined again and again until
# their mean |R|^2 is below this: the density of random states tells the mixer nothing.
ROUGH = 0.01
MOST_FIRST_PASSES = 6


class KPointSolve:
    """``weights`` are those of this rank's bands in GPAW's criterion."""

    def __init__(self, wfs: Any, make_operators: Callable[[], KPointOperators],
                 weights: Array, effort: Effort) -> None:
        self.wfs, self.make_operators, self.effort = wfs, make_operators, effort
        # A band counts if the criterion or the density needs it.
        self.weights = np.maximum(
            weights, abs(wfs.myocc_n) if wfs.has_occs else 1).clip(max=1)
        self.rounding = 0.0

    def _mean(self, squares: Array) -> float:
        sums = np.array([self.weights @ squares, self.weights.sum()])
        self.wfs.band_comm.sum(sums)
        return float(sums[0] / sums[1]) if sums[1] else 0.0

    def refine(self) -> None:
        for _ in range(MOST_FIRST_PASSES if self.effort.square is None else 1):
            self._refine_once()
            if self.mean_square < ROUGH:
                break

    def rotate(self) -> None:
        """Diagonalise H among the states, and correct none."""
        self._refine_once(Goal(np.full(len(self.weights), 1e30), self.weights < 0, 0))

    def _refine_once(self, goal: Goal | None = None) -> None:
        wfs = self.wfs
        wfs.orthonormalize()
        self.operators = operators = self.make_operators()
        projections = wfs.P_ani
        set_projections(wfs, None)  # after an interruption, GPAW must redo them
        refinement = Refinement(operators, operators.rows.of(wfs.psit_nX),
                                operators.rows.of(projections))
        self.first_squares = refinement.squares
        outcome = refinement.finish(
            goal or self.effort.goal(self.weights, self._mean(refinement.squares)))
        set_projections(wfs, projections)
        wfs.eig_n, self.squares = outcome.energies, outcome.squares
        self.rounding += outcome.rounding
        self.mean_square = self._mean(outcome.squares)

    def add_missed_levels(self, clearance: Clearance, rng: np.random.Generator) -> None:
        """Put each level that a probe finds in the place of the highest band."""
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
            set_projections(wfs, None)
            if wfs.n1 < wfs.n2 == wfs.nbands:
                states[-1] = level.state[0]
            self._refine_once()
