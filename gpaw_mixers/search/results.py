"""The result of a search: its states, table, plot and file."""

import html
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.diagnostics.remarks import MOMENTS_NAMED
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import own
from gpaw_mixers.methods.sameness import SAME_ENERGY
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.restarting.gpaw_file import READING
from gpaw_mixers.search.equivalence import atom_images
from gpaw_mixers.search.job import calculation_from
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.stored import StoredRuns
from gpaw_mixers.search.summary import StateSummary
from gpaw_mixers.search.trial import EarlyStopping, Trial, distinct
from gpaw_mixers.support import figures
from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.tables import Table, printable

GIVEN_UP = {'known': 'given up in a known state',
            'high': 'given up as too high', 'slow': 'given up as too slow',
            'unconverged': 'did not converge', 'failed': 'failed'}


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """A converged magnetic and orbital state.

    Attributes:
        energy: In eV, extrapolated to zero smearing.
        moment: The total, in Bohr magnetons.
        moments: Each atom's.
        gap: In eV; zero if a level is partly occupied.
        occupations: By atom, the matrices [spin, m, m'] of its d or f shell.
        count: How many runs reached it.
        start: The name of the start that reached it first.

    Examples:
        >>> lowest = find_states(molecule('H2', vacuum=2), mode='lcao')[0]
        >>> atoms, calc = lowest.restart()
    """

    energy: float
    moment: float
    moments: Array
    gap: float
    occupations: dict[int, Array]
    count: int
    start: str
    _search: StoredRuns
    _origin: Start

    def __repr__(self) -> str:
        return (f'<State at {self.energy:.5f} eV, with a moment of {self.moment:.2f} '
                f'and a gap of {self.gap:.2f} eV>')

    def restart(self, **changes: Any) -> tuple[Atoms, Any]:
        """Return (atoms, calc), converged in this state from its stored density.

        Args:
            changes: For ``GPAW``, such as ``txt`` or ``parallel``. With none that
                changes the physics, a ``RuntimeError`` says if the state was lost.
        """
        parameters = with_ours(self._search.parameters | {'txt': None} | changes)
        start = self._origin
        if 'symmetry' in changes:
            start = replace(start, symmetry={})
        run = calculation_from(start, self._search.atoms, parameters)
        for _ in run.iterations():
            pass
        assert self._origin.parent is not None
        # A constraint such as Hookean adds to the atoms' energy.
        shift = run.calc.get_potential_energy(run.atoms) - self.energy
        if (changes.keys() <= READING
                and abs(shift) > 2 * SAME_ENERGY * self._origin.parent.sites):
            raise RuntimeError(f'the run left this state, and ended {shift:+.3f} eV '
                               'from it: it is a saddle point, or GPAW has changed')
        return run.atoms, run.calc


class States(StoredRuns, Sequence[State]):
    """The distinct states that a search found, lowest first.

    Attributes:
        atoms: The structure, with the user's initial moments.
        parameters: Those for ``GPAW``.
        seed: That of the search.
        trials: Each SCF run's ``label``, ``status``, ``iterations``, ``cpu`` and
            ``message``.

    Examples:
        >>> states = find_states(molecule('H2', vacuum=2), mode='lcao')
        >>> len(states), states.trials[0].label
        (1, 'own start')
    """

    _format, _own_field = 'states', ('seed', int)
    seed: int

    def _add(self, trial: Trial) -> None:
        """Only a new state keeps its density."""
        if trial.reading and self._stopping().knows(trial.reading):
            trial = replace(trial, reading=replace(trial.reading, density=''))
        self.trials.append(trial)

    def _stopping(self) -> EarlyStopping:
        return EarlyStopping([now for _, now in distinct(self.trials)], self._images)

    def _differences(self, other: Any) -> list[str]:
        return super()._differences(other) + ['seed'] * (self.seed != other.seed)

    @cached_property
    def _images(self) -> Array:
        return atom_images(self.atoms, self.parameters)

    @cached_property
    def _states(self) -> list[State]:
        found, images = distinct(self.trials), self._images

        def place(now: StateSummary) -> int | None:
            return min((i for i, (_, other) in enumerate(found)
                        if now.is_like(other, images)), default=None,
                       key=lambda i: abs(now.energy - found[i][1].energy))

        counts = Counter(place(trial.reading) for trial in self.trials
                         if trial.reading and trial.status in ('converged', 'known'))
        return [State(now.energy, now.moment, np.array(now.moments), now.gap,
                      {shell.atom: shell.matrices for shell in now.shells}, counts[i],
                      trial.label, self,
                      Start(trial.label, trial.moments, now, symmetry=trial.symmetry))
                for i, (trial, now) in enumerate(found)]

    def __getitem__(self, index: Any) -> Any:
        return self._states[index]

    def __len__(self) -> int:
        return len(self._states)

    def _table(self) -> Table:
        return Table(
            ['state', 'energy (eV)', 'above (meV/atom)', 'gap (eV)', 'moment',
             'local moments', 'reached', 'first from'],
            [[i, f'{state.energy:.5f}', f'{excess:.1f}', f'{state.gap:.2f}',
              f'{round(state.moment, 2) + 0.0:.2f}', moments_text(state.moments),
              state.count,
              state.start]
             for i, (state, excess) in enumerate(self._with_excess())])

    def _with_excess(self) -> list[tuple[State, float]]:
        """Each with its meV per atom above the lowest."""
        return [(state, 1e3 * (state.energy - self[0].energy) / len(self.atoms))
                for state in self]

    def _notes(self) -> str:
        def ending(trial: Trial) -> str:
            now, status = trial.reading, GIVEN_UP.get(trial.status, trial.status)
            energy = f', at {now.energy:.2f} eV (unconverged)' if now else ''
            return printable(f'{trial.label}: {status}{energy}. {trial.message}')

        return '\n'.join([
            f'{len(self.trials)} SCF run{"s" * (len(self.trials) != 1)}.',
            *(ending(trial) for trial in self.trials if trial.status != 'converged'),
            'The lowest state found need not be the lowest there is. For the energies '
            'of other orders, use order_energies.' if self
            else 'No state was found.'])

    def __str__(self) -> str:
        return f'{self._table()}\n{self._notes()}' if self else self._notes()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        notes = f'<pre>{html.escape(self._notes())}</pre>'
        return (self._table().html() + notes + figures.html_image(self.plot())
                if self else notes)

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure of the states' energies and moments.

        Args:
            path: An image file to write as well.
        """
        figure = figures.new_figure(6, 4)
        axes = figure.subplots()
        points = [(abs(state.moment), excess) for state, excess in self._with_excess()]
        for label, metallic, marker in ('a gap', False, 's'), ('no gap', True, 'o'):
            chosen = [point for point, state in zip(points, self, strict=True)
                      if metallic != bool(state.gap)]
            if chosen:
                axes.plot(*zip(*chosen, strict=True), marker, label=label)
                axes.legend()
        for i, point in enumerate(points):
            axes.annotate(str(i), point, xytext=(6, -3), textcoords='offset points')
        axes.set(xlabel='total moment (μB)', ylabel='meV per atom above the lowest',
                 xlim=(-0.5, max((x for x, _ in points), default=0) + 0.5))
        return figures.finish(figure, path)


def moments_text(moments: Array, atoms: Array | None = None) -> str:
    """Of the ``atoms`` in this mask, or else of those with a moment of their own."""
    shown = np.flatnonzero(own(abs(moments)) if atoms is None
                           else atoms & np.isfinite(moments))
    return ' '.join([*(f'{m:+.2f}' for m in moments[shown[:MOMENTS_NAMED]]),
                     *['...'] * (len(shown) > MOMENTS_NAMED)]) or '-'
