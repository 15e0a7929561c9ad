"""The result of a search: its states, table, plot and file."""

import html
import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms
from ase.io import jsonio

from gpaw_mixers.adapter.calculator.datasets import dataset_digests
from gpaw_mixers.adapter.calculator.restarting import READING
from gpaw_mixers.adapter.calculator.steering import (
    object_types,
    plain_parameters,
    restored_parameters,
)
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.search.job import calculation_from
from gpaw_mixers.search.orders import atom_images
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.summary import SAME_ENERGY, StateSummary
from gpaw_mixers.search.trial import Trial, distinct
from gpaw_mixers.support import figures, storage
from gpaw_mixers.support.reading import read_text
from gpaw_mixers.support.records import rebuild
from gpaw_mixers.support.storage import PathLike
from gpaw_mixers.support.tables import Table

MOMENTS_SHOWN = 8
GIVEN_UP = {'high': 'given up as too high', 'slow': 'given up as too slow',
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
    _search: 'States'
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


class States(Sequence[State]):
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

    def __init__(self, atoms: Atoms, parameters: dict[str, Any], seed: int,
                 trials: Sequence[Trial]) -> None:
        self.atoms, self.parameters, self.seed = atoms, parameters, seed
        self.trials = list(trials)

    @cached_property
    def _datasets(self) -> dict[str, str]:
        return dataset_digests(self.atoms.symbols)

    @cached_property
    def _states(self) -> list[State]:
        found, images = distinct(self.trials), atom_images(self.atoms)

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
              f'{round(state.moment, 2) + 0.0:.2f}', _moments(state), state.count,
              state.start]
             for i, (state, excess) in enumerate(self._with_excess())])

    def _with_excess(self) -> list[tuple[State, float]]:
        """Each with its meV per atom above the lowest."""
        return [(state, 1e3 * (state.energy - self[0].energy) / len(self.atoms))
                for state in self]

    def _notes(self) -> str:
        counts = Counter(trial.status for trial in self.trials)
        runs = [f'{len(self.trials)} SCF run{"s" * (len(self.trials) != 1)}',
                *(f'{counts[key]} {text}' for key, text in GIVEN_UP.items()
                  if counts[key])]
        errors = dict.fromkeys(trial.message for trial in self.trials if trial.message)
        return '\n'.join([
            ', '.join(runs) + '.', *errors,
            'The lowest state found need not be the lowest there is.' if self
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
            own = [point for point, state in zip(points, self, strict=True)
                   if metallic != bool(state.gap)]
            if own:
                axes.plot(*zip(*own, strict=True), marker, label=label)
                axes.legend()
        for i, point in enumerate(points):
            axes.annotate(str(i), point, xytext=(6, -3), textcoords='offset points')
        axes.set(xlabel='total moment (μB)', ylabel='meV per atom above the lowest',
                 xlim=(-0.5, max((x for x, _ in points), default=0) + 0.5))
        return figures.finish(figure, path)

    def _plain_parameters(self) -> dict[str, Any]:
        """As JSON values."""
        physics = {key: value for key, value in self.parameters.items()
                   if key not in READING}
        ours: dict[str, Any] = {}
        if isinstance(physics.get('mixer'), Mixer):
            ours['mixer'] = physics.pop('mixer').to_dict()
        if isinstance(physics.get('eigensolver'), Adaptive):
            ours['eigensolver'] = 'adaptive'
        for key in ('basis', 'setups'):  # JSON has no key None
            if isinstance(physics.get(key), dict):
                physics[key] = {'default' if kind is None else kind: value
                                for kind, value in physics[key].items()}
        return dict(json.loads(jsonio.encode(plain_parameters(physics) | ours)))

    def _header(self) -> dict[str, Any]:
        """All but the trials, as JSON values that are known to load again."""
        try:
            header = {'atoms': json.loads(jsonio.encode(self.atoms)),
                      'parameters': self._plain_parameters(), 'seed': self.seed,
                      'datasets': self._datasets}
            again = self._from_content(header | {'trials': []})
            if (object_types(again.parameters) != object_types(self.parameters)
                    or again._differences(self)):
                raise ValueError('an extension or a criterion would not be the same')
        except (TypeError, ValueError, AttributeError, KeyError) as error:
            raise ValueError('this search cannot be stored, since its atoms or '
                             f'parameters cannot be read back from JSON: {error}'
                             ) from None
        return header

    def _differences(self, other: 'States') -> list[str]:
        """What keeps two searches from sharing their runs."""
        def structure(atoms: Atoms) -> list[Any]:
            return [array.tolist() for array in (
                atoms.numbers, atoms.positions, atoms.cell[:], atoms.pbc,
                atoms.get_initial_magnetic_moments())]

        same = {'atoms': structure(self.atoms) == structure(other.atoms),
                'parameters': self._plain_parameters() == other._plain_parameters(),
                'seed': self.seed == other.seed,
                'datasets': all(other._datasets.get(name, digest) == digest
                                for name, digest in self._datasets.items())}
        return [name for name, holds in same.items() if not holds]

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, from which each state can restart.

        Args:
            path: The file.
        """
        storage.save('states', {**self._header(),
                                'trials': list(map(asdict, self.trials))}, path)

    @classmethod
    def load(cls, path: PathLike) -> 'States':
        """Read a search.

        Args:
            path: A file from ``save``, or a search's ``store``.
        """
        with storage.decoding('states', read_text(path), str(path)) as content:
            states = cls._from_content(content)
            len(states)  # misfits between the atoms and the runs show here
        return states

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> 'States':
        atoms, parameters = (jsonio.decode(json.dumps(content[key]), False)
                             for key in ('atoms', 'parameters'))
        if not isinstance(atoms, Atoms):
            raise ValueError('its atoms are no structure')
        if 'convergence' in parameters:
            parameters['convergence'] = _with_infinities(parameters['convergence'])
        states = cls(atoms, with_ours(restored_parameters(parameters)),
                     rebuild(int, content['seed']),
                     rebuild(list[Trial], content['trials'], 'trials'))
        states._datasets = dict(content.get('datasets', {}))
        return states


def _with_infinities(criterion: Any) -> Any:
    """Format 1 stored an infinite tolerance as null."""
    if isinstance(criterion, dict):
        return {key: _with_infinities(value) for key, value in criterion.items()}
    return math.inf if criterion is None else criterion


def _moments(state: State) -> str:
    sizes = abs(state.moments)
    shown = np.flatnonzero(sizes > max(0.1 * sizes.max(), 0.05))
    return ' '.join([*(f'{m:+.2f}' for m in state.moments[shown[:MOMENTS_SHOWN]]),
                     *['...'] * (len(shown) > MOMENTS_SHOWN)]) or '-'
