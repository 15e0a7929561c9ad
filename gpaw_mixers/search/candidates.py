"""Which starts to try next. The choice follows from the seed and the runs so far."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np
from ase import Atoms
from ase.data import ground_state_magnetic_moments
from ase.units import Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import MAGNETIC, SPIN_STEP
from gpaw_mixers.search import orbitals
from gpaw_mixers.search.orders import canonical, d_and_f_metals, magnetic_orders
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.summary import StateSummary
from gpaw_mixers.search.trial import Trial, distinct
from gpaw_mixers.support.scales import RIVAL_FILLING

# The orders to try while no magnetic state is known. Each costs a run from scratch.
COLD_ORDERS = 2
# The kinds of filling, tried in turn: whether the orbitals are rotated at random,
# whether each atom draws its own, and the electrons that each spin gains.
FILLINGS = [(True, False, (0, 0)), (False, False, (0, 0)), (True, True, (0, 0)),
            (False, False, (1, -1)), (True, False, (0, 0)), (False, False, (-1, 1)),
            (False, True, (0, 0)), (True, False, (0, 1)), (True, False, (-1, 0))]
# No more fillings of the lowest state are tried once this share of the budget has gone
# to runs that returned to it, or were given up as too slow.
RETURNS = 1 / 3
# The budget's last runs go to the orders that the best filling has not yet had.
LAST_ORDERS = 2
# To follow an instability, each moment keeps at least this share of its size.
LEAST_KEPT = 0.5
# Hartree. With few k-points a metal's energy has several minima in its total moment.
# This field, about the exchange splitting of one Bohr magneton, leads to the next.
ZEEMAN = 0.4 / Ha
OWN = 'own start'
ORBITALS, ORDER = 'orbitals', 'order'  # kinds of start


def high_spin(atoms: Atoms) -> Array:
    """The free atoms' moments for d and f elements; without any, one for each atom."""
    z, metals = atoms.numbers, d_and_f_metals(atoms)
    if not metals.any():
        return np.ones(len(atoms))
    return np.asarray(np.clip(ground_state_magnetic_moments[z], 1, 7) * metals)


@dataclass
class Candidates:
    """The starts that a search may try."""

    atoms: Atoms   # with the user's initial moments
    images: Array  # see ``atom_images``
    seed: int
    budget: int
    fixed_total: bool  # the user has fixed the total moment
    fixed_moments: bool  # GPAW ignores the initial moments

    def next(self, trials: Sequence[Trial], most: int) -> list[Start]:
        own = self.atoms.get_initial_magnetic_moments()
        left = max(self.budget - len(trials), 0)
        most = min(most, left)
        found, tried = distinct(trials), {trial.label for trial in trials}
        if OWN not in tried:
            return [Start(OWN, own.tolist())][:most]
        if tried == {OWN} and found and not found[0][1].has_rivals:
            return []

        def untried(starts: Iterator[Start]) -> Iterator[Start]:
            return (start for start in starts
                    if start.label not in tried and not self.fixed_moments and (
                        not self.fixed_total
                        or np.isclose(abs(sum(start.moments)), abs(own.sum()))))

        spins, orders = untried(self._spins(found)), untried(self._orders(found,
                                                                          trials))
        slides = untried(self._slides(found, trials))
        fields = untried(self._fields(*found[0], trials)) if found else ()
        fillings = (self._fillings(*found[0], trials) if found
                    and self._returns(*found[0], trials) < RETURNS * self.budget
                    else ())
        # Try one magnetic order for every two fillings, whose energies differ more.
        ordered = sum(trial.kind == ORDER for trial in trials)
        filled = sum(trial.kind == ORBITALS for trial in trials)
        first = islice(orders,
                       max(2 + filled // 2 - ordered, left * (left <= LAST_ORDERS)))
        return list(islice(chain(spins, slides, first, fields, fillings, orders), most))

    def _returns(self, first: Trial, lowest: StateSummary,
                 trials: Sequence[Trial]) -> int:
        return sum(trial.status == 'slow' or trial.reading.is_like(lowest, self.images)
                   for trial in trials[trials.index(first) + 1:]
                   if trial.kind == ORBITALS and trial.reading)

    def _spins(self, found: list[tuple[Trial, StateSummary]]) -> Iterator[Start]:
        own, high = self.atoms.get_initial_magnetic_moments(), high_spin(self.atoms)
        signs, sites = np.where(own < 0, -1, 1), high > 0
        reached = [own, *(reading.moments for _, reading in found)]
        for label, moments in ('high spin', high), ('low spin', high.clip(max=1)):
            # Hund's rule holds in an f shell, and a seed of one would only grow again.
            if label == 'low spin' and high.max() < 2 + SPIN_STEP:
                continue
            if all(((np.abs(each) < SPIN_STEP / 4)
                    | (abs(np.abs(each) - moments) > SPIN_STEP))[sites].any()
                   for each in reached):
                yield Start(label, (signs * moments).tolist())

    def _slides(self, found: list[tuple[Trial, StateSummary]],
                trials: Sequence[Trial]) -> Iterator[Start]:
        """From each saddle point, with uneven moments that may leave their order."""
        for trial, state in found:
            if trial.unstable and state.magnetic.any():
                number = trials.index(trial) + 1
                scales = np.random.default_rng([self.seed, number]).uniform(
                    LEAST_KEPT, 1, len(self.atoms))
                yield Start(f'downhill from run {number}', trial.moments, state,
                            scales=scales.tolist(), parent_label=trial.label)

    def _fields(self, trial: Trial, parent: StateSummary,
                trials: Sequence[Trial]) -> Iterator[Start]:
        """A ferromagnetic metal with more of its electrons in one spin, or fewer."""
        if (self.fixed_total or not parent.itinerant or abs(parent.moment) < MAGNETIC
                or any(shell.hubbard for shell in parent.shells)):
            return
        for word, sign in ('more', 1), ('less', -1):
            yield Start(f'{word} spin than run {trials.index(trial) + 1}',
                        trial.moments, parent, parent_label=trial.label,
                        zeeman=math.copysign(ZEEMAN, sign * parent.moment))

    def _orders(self, found: list[tuple[Trial, StateSummary]],
                trials: Sequence[Trial]) -> Iterator[Start]:
        """Those that the lowest magnet's filling has not had."""
        magnets = [pair for pair in found if pair[1].magnetic.any()]
        if not magnets:
            high = high_spin(self.atoms)
            orders = magnetic_orders(self.atoms, self.images, high > 0)
            for signs in [each for each in orders if each.min() < 0][:COLD_ORDERS]:
                yield Start(_order_label(signs), (signs * high).tolist())
            return
        trial, parent = magnets[0]
        now = np.sign(parent.moments).astype(int) * parent.magnetic
        alike = {run.label for run, state in magnets if parent.has_filling_of(state)}

        def name(moments: Sequence[float] | Array) -> bytes:
            return canonical(np.sign(moments) * parent.magnetic, self.images)

        seen = {name(state.moments) for run, state in magnets if run.label in alike}
        seen |= {name(run.moments) for run in trials
                 if run.kind == ORDER and run.parent in alike}
        # New orders come first, and then those that were low with another filling.
        energies: dict[bytes, float] = {}
        for state in sorted((run.reading for run in trials if run.reading),
                            key=lambda state: state.energy):
            energies.setdefault(name(state.moments), state.energy)
        sizes = np.where(np.abs(trial.moments) > 0, np.abs(trial.moments), 1.0)
        labels = {run.label for run in trials}
        for signs in sorted(magnetic_orders(self.atoms, self.images, parent.magnetic),
                            key=lambda signs: energies.get(name(signs), -np.inf)):
            if name(signs) not in seen:
                label = _order_label(signs)
                if label in labels:
                    label += f' from run {trials.index(trial) + 1}'
                yield Start(label, (signs * sizes).tolist(), parent,
                            (signs * now).tolist(), parent_label=trial.label)

    def _fillings(self, trial: Trial, parent: StateSummary,
                  trials: Sequence[Trial]) -> Iterator[Start]:
        shells = parent.localised_shells
        shells = [shell for shell in shells if shell.hubbard] or shells
        done = [int(each.label.split()[1]) for each in trials
                if each.kind == ORBITALS]
        idle = 0
        for number in count(max(done, default=0) + 1):
            turned, separately, changes = FILLINGS[(number - 1) % len(FILLINGS)]
            refilled = {shell.atom: orbitals.refilled(
                shell.matrices, changes, turned,
                [self.seed, number, shell.atom * separately]) for shell in shells}
            if any(abs(refilled[shell.atom] - shell.matrices).max() > RIVAL_FILLING
                   for shell in shells):
                idle = 0
                yield Start(f'{ORBITALS} {number}', trial.moments, parent,
                            refilled=refilled, parent_label=trial.label)
            elif (idle := idle + 1) == len(FILLINGS):
                return


def _order_label(signs: Array) -> str:
    return f'{ORDER} ' + ''.join('+' if sign > 0 else '-' for sign in signs if sign)
