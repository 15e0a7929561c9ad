"""How hard to work on each band: occupation |R|^2 <= (share x next residual)^2.

R is a band's residual in hartree, and the density's is per electron. DFTK takes a
share of 0.2 and Quantum ESPRESSO one of about 0.1, both of the last residual.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.eigen.refinement import Goal
from gpaw_mixers.linalg.space import Array

# The share where the eigensolver is cheap beside the rest of an iteration, and
# where it is all: a smaller one saves no iteration, and a larger one costs some.
TIGHTEST, LOOSEST = 0.08, 0.3
# The rest of an iteration costs about as much as a step on this many bands.
POTENTIAL_IN_BANDS = 500
FASTEST_FALL = 0.2  # of the density's residual in one iteration
# The first iteration knows no residual. It gains this factor on |R|.
FIRST_FALL = 0.1
# Conjugate-gradient steps. After them the Ritz states are a better start.
MOST_STEPS, MOST_FIRST_STEPS = 4, 2
# Hartree^2. An empty band needs only its energy, to about a meV, and to be no
# worse than this many times a full one: it may yet fall below the Fermi level.
EMPTY_SQUARE, EMPTY_FACTOR = 1e-5, 100
# A band with more electrons than this never rests, or the mixer would converge
# to the density of states that stand still.
OCCUPIED = 0.01
# Electrons per electron. Below this the levels are near enough to their last places to
# look for missed ones. A run that never gets there is probed every so many iterations.
SETTLED, PROBE_PERIOD = 1e-2, 10


@dataclass(frozen=True)
class Criteria:
    density: float      # electrons per electron
    square: float       # hartree^2: the |R|^2 per band that meets 'eigenstates'
    ends_with_density: bool  # no criterion watches the forces or the levels


class Effort:
    """It follows one SCF run after another. ``bands`` counts all k-points'."""

    def __init__(self, bands: float) -> None:
        self.share = float(np.clip(LOOSEST * math.sqrt(bands / POTENTIAL_IN_BANDS),
                                   TIGHTEST, LOOSEST))
        self.residual = math.inf
        self.square: float | None = None  # None in a run's first iteration
        self.last = False
        self.iteration = 0
        self.may_probe = False

    def follow(self, residual: float | None, criteria: Criteria) -> None:
        """Take the density's residual: inf at first, and None if it is fixed."""
        previous, self.residual = self.residual, residual or 0.0
        self.last = False
        self.iteration = 1 if residual == math.inf else self.iteration + 1
        self.may_probe = (self.residual < max(SETTLED, criteria.density)
                          or self.iteration % PROBE_PERIOD == 0)
        if residual is None:
            self.square = min(criteria.square, EMPTY_SQUARE)
        elif residual == math.inf:
            self.square = None
        elif criteria.ends_with_density and residual < criteria.density <= previous:
            # GPAW ends on this iteration, and takes no density from it.
            self.square, self.last = min(residual**2, criteria.square), True
        else:
            expected = residual * min(max(residual / (previous or 1), FASTEST_FALL), 1)
            enough = criteria.ends_with_density and residual > criteria.density
            floor = criteria.density if enough else 0.0
            self.square = (self.share * max(expected, floor))**2
            if expected < criteria.density:
                self.square = min(self.square, criteria.square)

    def goal(self, weights: Array, mean_square: float) -> Goal:
        """For bands that count this much, and now have this weighted mean |R|^2."""
        square = FIRST_FALL**2 * mean_square if self.square is None else self.square
        empty = max(EMPTY_FACTOR * square, EMPTY_SQUARE)
        return Goal(np.minimum(max(square, 1e-30) / np.maximum(weights, 1e-30), empty),
                    (weights > OCCUPIED) & (not self.last),
                    MOST_FIRST_STEPS if self.square is None else MOST_STEPS)
