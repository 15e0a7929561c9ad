"""What GPAW hands the eigensolver in one iteration, and what follows from it."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from ase.units import Ha

from gpaw_mixers.eigensolver.effort import Tolerances
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.criteria import EXCHANGE
from gpaw_mixers.seam.loop import Loop, LoopState, electrons_of
from gpaw_mixers.seam.types import (Density, DFTEnergies, Hamiltonian, IBZWaveFunctions,
                                    Potential, PotentialCalculator, PWFDWaveFunctions)
from gpaw_mixers.support.scales import CROWDING

# The share of the bands that count while no occupations are known, as in GPAW.
FIRST_BANDS = 0.75


@dataclass(frozen=True)
class Call:
    """One call of the eigensolver. Without a ``loop`` it counts as a run's first."""

    ibzwfs: IBZWaveFunctions[PWFDWaveFunctions]
    density: Density
    potential: Potential
    hamiltonian: Hamiltonian
    pot_calc: PotentialCalculator
    energies: DFTEnergies
    bands: int | str  # that the criteria ask for
    state: LoopState

    @property
    def loop(self) -> Loop | None:
        return self.state.loop

    @property
    def iteration(self) -> int:
        return self.loop.iteration if self.loop else 1

    @property
    def electrons(self) -> float:
        return electrons_of(self.density, self.pot_calc)

    @property
    def residual(self) -> float | None:
        """As in ``Progress``."""
        if (loop := self.loop) is None:
            return math.inf
        return None if loop.fixed_density else loop.density_error / self.electrons

    def weights(self) -> list[Array]:
        """Of this rank's bands in GPAW's criterion; infinite if bands are lacking."""
        share = 1.0 if self.residual is None else FIRST_BANDS
        return [1.0 * (np.arange(wfs.n1, wfs.n2) < share * wfs.nbands)
                if weights is None else weights
                for wfs, weights
                in zip(self.ibzwfs, self._known_weights(), strict=True)]

    def _known_weights(self) -> list[Array | None]:
        """None while they depend on levels that are not yet known."""
        from gpaw.new.eigensolver import calculate_weights

        return list(calculate_weights(self.bands, self.ibzwfs))

    def tolerances(self) -> Tolerances:
        if (loop := self.loop) is None:
            return Tolerances()
        limits = defaultdict(lambda: math.inf, {name: loop.criteria.tolerance(name) or 0
                                                for name in loop.criteria.by_name})
        ends_with_density = limits.keys() <= {'density', 'eigenstates', 'energy',
                                              EXCHANGE}
        # Half of the allowed error is shared out among all the bands. A level errs by
        # |R|^2 over its distance from those that were not calculated.
        square = min(limits['eigenstates'] / Ha**2 * self.electrons
                     / (2 * self.ibzwfs.nbands * (1 + self.ibzwfs.collinear)),
                     limits['eigenvalues'] / Ha * CROWDING / 2)
        if loop.fixed_density and self._known_weights()[0] is None:
            square = math.inf  # rough levels show which bands count
        hold = self.state.hold
        return Tolerances(limits['density'], square, ends_with_density, hold.is_loose,
                          hold.needs_energy)
