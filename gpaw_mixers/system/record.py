"""The plain record of one SCF run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from scipy.spatial import KDTree

from gpaw_mixers.linalg import small
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.spectrum import ritz_values
from gpaw_mixers.methods.base import Method
from gpaw_mixers.system.trend import remaining

# Angstrom. A wider gap between planes of atoms is vacuum.
VACUUM = 5.0
# A distance over the sum of two covalent radii. The shortest bonds, as in V2 and Cr2,
# have 0.58. Below this one PAW spheres overlap so far that the energy has no floor.
TOO_CLOSE = 0.55
NEIGHBOURS = (2, 3, 4)  # that are looked at; an atom is its own first


def extent_of(cell: Array, periodic: Sequence[bool], positions: Array) -> float:
    """The longest stretch of matter along an axis, over which charge can slosh."""
    lengths = np.linalg.norm(cell, axis=1)
    if not len(positions):
        return float(lengths.max() * any(periodic))
    scaled = np.sort(positions @ np.linalg.pinv(cell) % 1, axis=0)
    gaps = np.diff(scaled, axis=0, append=scaled[:1] + 1).max(axis=0) * lengths
    return float(np.where(gaps > VACUUM, lengths - gaps, lengths).max())


def overlap_of(cell: Array, periodic: Sequence[bool], positions: Array,
               symbols: Sequence[str]) -> list[float] | None:
    """The two atoms that are far too close, if any are, and their distance."""
    radii = covalent_radii[[atomic_numbers.get(symbol, 0) for symbol in symbols]]
    cells = np.array(list(product(*([0, -1, 1] if each else [0] for each in periodic))))
    inside = positions - np.floor(positions @ np.linalg.pinv(cell)) * periodic @ cell
    distances, others = KDTree((inside + (cells @ cell)[:, None]).reshape(-1, 3)).query(
        inside, NEIGHBOURS, distance_upper_bound=2 * TOO_CLOSE * radii.max(initial=0.0))
    others %= len(radii) or 1
    shares = distances / (radii[:, None] + radii[others])
    if not shares.min(initial=np.inf) < TOO_CLOSE:
        return None
    a, n = np.unravel_index(shares.argmin(), shares.shape)
    return [*sorted([int(a), int(others[a, n])]), round(float(distances[a, n]), 2)]


@dataclass
class Step:
    """One iteration. What was not measured is None, or an empty list."""

    residual: float | None = None  # electrons per valence electron
    charge: float | None = None    # the residual's two parts
    magnetic: float | None = None
    long_wave_share: float | None = None  # of the squared charge residual
    moment: list[float] = field(default_factory=list)         # total, by axis
    moments: list[list[float]] = field(default_factory=list)  # atoms by axes
    energy: float | None = None       # eV
    eigensolver: float | None = None  # eV^2 per valence electron
    gap: float | None = None          # eV, between the levels around E_F
    top_occupation: float | None = None  # of the highest band, from 0 to 1
    condition: float | None = None    # of the history's Gram matrix
    mu_min: float | None = None
    mu_max: float | None = None
    events: list[str] = field(default_factory=list)
    potential: float | None = None  # V, of an electrode with a set one
    excess: float | None = None     # its electrons

    def add_history(self, methods: Sequence[Method], limit: float) -> None:
        """``limit`` is the condition number up to which the spectrum is estimated."""
        self.events += [method.event for method in methods if method.event]
        self.condition = min(1e30, max(
            small.condition(small.normalised(method.history.ff))
            for method in methods))
        values = np.concatenate([ritz_values(method.spectral_history, limit)
                                 for method in methods])
        if len(values):
            self.mu_min, self.mu_max = float(values.min()), float(values.max())


@dataclass(repr=False)
class Record:
    """One run. Step k has the residual that GPAW's log prints in iteration k + 1."""

    mixer: str = ''
    steps: list[Step] = field(default_factory=list)
    converged: bool | None = None  # None while running, or if cut off
    tolerance: float | None = None
    eigensolver_tolerance: float | None = None
    maxiter: int | None = None
    source: str = 'gpaw'  # or 'solve', or 'log'
    initial_moments: list[list[float]] = field(default_factory=list)
    cell_length: float | None = None  # angstrom, of the longest axis
    k_points: int | None = None
    # The bands asked for are more than were calculated.
    lacks_bands: bool = False
    # Old pickles lack the fields below and get the class's values, so use no factories.
    fixed_density: bool = False
    extent: float | None = None  # angstrom; see ``extent_of``
    bands: int | None = None
    symbols: list[str] | None = None
    hubbard: list[str] | None = None  # the elements that have a +U
    occupations: dict[str, Any] | None = None  # GPAW's parameters
    eigensolver: dict[str, Any] | None = None
    unstable: bool = False  # the mixer saw that the final state is a saddle point
    iteration_cap: int | None = None  # GPAW's criterion 'maximum iterations'
    # The criteria as GPAW's parameter. One that is more than a number has None.
    convergence: dict[str, Any] | None = None
    unmet: list[str] | None = None  # of those, in the last iteration, if that is known
    orbitals: int | None = None  # the atomic ones, which bound the bands in lcao mode
    spinors: bool = False
    adaptive_serves: bool = True
    measures: dict[str, Any] | None = None  # what our mixer has added to a log
    symmetries: int | None = None  # the operations that GPAW imposes
    spin_orbit: bool = False
    core_hole: bool = False
    collapsed: bool = False  # an excited state has fallen to the ground state
    blown_up: bool = False   # a meta-GGA's levels have lost all bounds
    target_potential: float | None = None  # V
    potential_tolerance: float | None = None
    # The excess electrons and the potential of each of the potentiostat's passes
    attempts: list[list[float]] | None = None
    overlap: list[float] | None = None  # see ``overlap_of``
    previous_moments: list[list[float]] | None = None  # at the end of the run before

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def iterations(self) -> int:
        """GPAW ends on an iteration whose output the mixer never sees."""
        if self.source == 'gpaw' and not self.steps and self.converged is None:
            return 0
        return len(self) + (self.source != 'solve')

    def series(self, name: str) -> Array:
        """Return one number of each step as an array, with NaN where it is missing.

        Args:
            name: A field of a step, such as 'residual' or 'energy'.
        """
        return np.array([getattr(step, name) for step in self.steps], dtype=float)

    def spectrum(self) -> tuple[float, float] | None:
        """Estimates of (mu_min, mu_max), or None without a secant history."""
        steps = [step for step in self.steps
                 if step.mu_min is not None and step.mu_max is not None]
        if not steps:
            return None
        low = np.array([step.mu_min for step in steps], dtype=float)
        high = np.array([step.mu_max for step in steps], dtype=float)
        if self.source == 'solve':
            # Ritz values approach the spectrum's ends from within.
            recent = slice(len(steps) // 2, None)
            return float(low[recent].min()), float(high[recent].max())
        # The eigensolver's noise throws single estimates far out.
        return float(np.quantile(low, 0.25)), float(np.quantile(high, 0.75))

    def forecast(self) -> int | None:
        """The iterations still needed at the recent rate; None if it stalls."""
        if self.converged:
            return 0
        errors = self.series('eigensolver')
        if self.fixed_density:
            return remaining(errors, self.eigensolver_tolerance or 4e-8)
        needed = [remaining(self.series('residual'), self.tolerance or 1e-6)]
        if self.eigensolver_tolerance and np.any(errors > 0):
            needed.append(remaining(errors, self.eigensolver_tolerance))
        return None if None in needed else max(n or 1 for n in needed)

    def set_length(self, length: int) -> None:
        """Cut off the later steps, or add blank ones where nothing was mixed."""
        self.steps[length:] = [Step() for _ in range(length - len(self))]


def criteria_of(record: Record, others: dict[str, Any], bands: Any) -> dict[str, Any]:
    """A record's ``convergence``, given the criteria that have no field in it."""
    known = {'density': record.tolerance, 'eigenstates': record.eigensolver_tolerance,
             'maximum iterations': record.iteration_cap,
             'bands': None if bands == 'occupied' else bands}
    criteria = others | {key: value for key, value in known.items()
                         if value is not None}
    criteria.pop('exx', None)  # our own, for hybrids
    return criteria
