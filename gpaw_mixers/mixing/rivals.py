"""Try the state that the start pointed to, if the run has ended in another.

Long first steps can turn a moment over, lower the spin of a +U shell, or settle it in a
filling that its crystal field does not prefer. All are minima, so no later step undoes
them. A run that is all but done therefore tries each such rival once. Of two states it
keeps that with the start's order, or else the lower.
"""

from dataclasses import dataclass, field

import numpy as np
from ase.units import Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import NO_MOMENT, fate_of_start
from gpaw_mixers.methods.sameness import SAME_ENERGY
from gpaw_mixers.mixing.filling import Filling
from gpaw_mixers.mixing.moments import scale_moments
from gpaw_mixers.mixing.tuning import RivalTuning
from gpaw_mixers.support.scales import FLOOR, NEAR, PATIENCE
from gpaw_mixers.system.host import Observation
from gpaw_mixers.system.layout import Layout

RESERVE = 2 * PATIENCE  # iterations, in which a run finishes its first state again


@dataclass
class RivalRun:
    """A rival's run so far, and the state to go back to."""

    what: str  # for the log
    had_order: bool  # that state has the start's magnetic order
    density: Array  # the first state's
    energy: float
    patience: int
    energies: list[float] = field(default_factory=list)


class Rivals:
    """The watch over one run. All ranks must give it the same numbers."""

    def __init__(self, layout: Layout, filling: Filling, start: Array, initial: Array,
                 tuning: RivalTuning) -> None:
        self.layout, self.filling, self.tuning = layout, filling, tuning
        self.initial = initial  # the start's moments
        self.magnetisation = start[1:].copy() if filling.hubbard else None
        self.untried = [self._turned_back, self._with_first_spin, self._refilled]
        self.trial: RivalRun | None = None

    def watch(self, density: Array, moments: Array, residual: float, energy: float,
              seen: Observation) -> tuple[Array | None, str]:
        """Take an input and what came of it. Say where to jump, and what to log."""
        tolerance = seen.tolerance or np.inf
        if tolerance > NEAR:  # no energy of such a run would tell two apart
            return None, ''
        is_done = residual < max(FLOOR, tolerance)
        if self.trial:
            jump, note = self._judge(self.trial, moments, residual, energy, is_done,
                                     seen)
            self.trial = None if note else self.trial
            return jump, note
        while is_done and self.untried and seen.iterations_left > 2 * RESERVE:
            if what := self.untried.pop(0)(rival := density.copy(), moments):
                self.trial = RivalRun(what, self._has_order(moments), density, energy,
                                   max(seen.iteration or 0, RESERVE))
                return rival, f'the run is all but done, and now tries {what}'
        return None, ''

    def _has_order(self, moments: Array) -> bool:
        return not (moments.size and fate_of_start(self.initial, moments).reordered)

    # Each of these makes the density its rival, and names that; or there is none.

    def _turned_back(self, density: Array, moments: Array) -> str:
        if self.layout.components != 2 or self._has_order(moments):
            return ''
        signs = np.where((self.initial * moments)[:, 0] < 0, -1, 1)
        scale_moments(self.layout, density, signs)
        return "the start's magnetic order"

    def _with_first_spin(self, density: Array, moments: Array) -> str:
        if self.layout.components != 2 or self.magnetisation is None:
            return ''
        atoms = np.array(self.filling.shells.atoms)[self.filling.hubbard]
        first, now = abs(self.initial[atoms, 0]), abs(moments[atoms, 0])
        if not (fallen := now < self.tuning.low_spin * first - NO_MOMENT).any():
            return ''
        density[1:] = self.magnetisation
        return f"the start's higher spin of {named(atoms[fallen].tolist())}"

    def _refilled(self, density: Array, moments: Array) -> str:
        atoms = self.filling.restore_first(density)
        return f'a rival filling of {named(atoms)}' if atoms else ''

    def _judge(self, trial: RivalRun, moments: Array, residual: float, energy: float,
               is_done: bool, seen: Observation) -> tuple[Array | None, str]:
        """The note is empty while the trial goes on."""
        tuning, excess = self.tuning, energy - trial.energy
        trial.energies.append(energy)
        has_order = self._has_order(moments)
        wins = (has_order if has_order != trial.had_order
                else excess < -SAME_ENERGY / Ha)
        if is_done and wins:
            self.untried = []  # they were rivals of the state that is left
            return None, (f'it keeps {trial.what}, which is {abs(excess) * Ha:.3f} eV '
                          + ('lower' if excess < 0 else 'higher'))
        # Near a solution, an energy that has stopped falling will not win any more.
        is_hopeless = len(trial.energies) > 2 and residual < NEAR and (
            has_order < trial.had_order or excess + SAME_ENERGY / Ha
            > tuning.drifts * np.ptp(trial.energies[-3:]))
        if seen.iterations_left > RESERVE and (wins or not (
                is_done or is_hopeless or len(trial.energies) > trial.patience)):
            return None, ''
        return trial.density.copy(), f'it goes back, since {trial.what} ' + (
            'has not converged in time' if wins else
            'is no lower' if has_order else 'ends in another order')


def named(atoms: list[int]) -> str:
    return f'the +U shell of atom {", ".join(map(str, atoms))}'
