"""SCF runs of one structure with one set of parameters, and their file."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from ase import Atoms
from ase.io import jsonio

from gpaw_mixers.comparison.job import check_atoms
from gpaw_mixers.comparison.parsing import check_parameters
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.restarting.gpaw_file import READING
from gpaw_mixers.seam.calculation import communicator_of
from gpaw_mixers.seam.datasets import dataset_digests
from gpaw_mixers.search.gpaw_steering import (check_searchable, object_types,
                                              plain_parameters, restored_parameters)
from gpaw_mixers.search.trial import Trial
from gpaw_mixers.support import storage
from gpaw_mixers.support.limits import MOST_ATOMS_IN_A_SEARCH
from gpaw_mixers.support.reading import PathLike, read_text
from gpaw_mixers.support.records import rebuild

Kind = TypeVar('Kind', bound='StoredRuns')


def prepared(function: str, atoms: Atoms,
             parameters: dict[str, Any]) -> tuple[Atoms, dict[str, Any]]:
    """Checked copies, with our defaults, and with the initial moments on the atoms."""
    check_atoms(function, atoms)
    if len(atoms) > MOST_ATOMS_IN_A_SEARCH:
        raise ValueError(f'the limit of a search is {MOST_ATOMS_IN_A_SEARCH} atoms, '
                         f'and this structure has {len(atoms)}')
    check_parameters({key: parameters[key] for key in parameters.keys() - {'mixer'}})
    parameters = {'mixer': Auto(), 'eigensolver': Adaptive(), **with_ours(parameters)}
    moments = parameters.pop('magmoms', None)
    moments = np.asarray(
        atoms.get_initial_magnetic_moments() if moments is None else moments, float)
    if moments.shape != (len(atoms),) or not len(atoms):
        raise ValueError(f'{function} needs collinear spins: one initial moment, a '
                         'number, for each of at least one atom')
    check_searchable(function, parameters)
    atoms = atoms.copy()
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(moments)
    return atoms, parameters


class StoredRuns:
    """The runs of a search or of a set of orders, and their store."""

    _format: ClassVar[str]
    # The attribute that the constructor takes after the parameters, and its type
    _own_field: ClassVar[tuple[str, Any]]

    def __init__(self, atoms: Atoms, parameters: dict[str, Any], own: Any,
                 trials: Sequence[Trial]) -> None:
        self.atoms, self.parameters, self.trials = atoms, parameters, list(trials)
        setattr(self, self._own_field[0], own)

    def __len__(self) -> int:
        raise NotImplementedError

    @cached_property
    def _datasets(self) -> dict[str, str]:
        return dataset_digests(self.atoms.symbols)

    def _keep(self, store: PathLike | None, *new: Trial) -> None:
        """Add new runs, and those that others have put into the store meanwhile."""
        self.trials[:] = storage.update(store, communicator_of(self.parameters),
                                        self.load, partial(self._merged, store, new))

    def _merged(self, store: PathLike | None, new: Sequence[Trial],
                old: Any) -> tuple[list[Trial], Any]:
        if old is not None:
            if differing := old._differences(self):
                raise ValueError(f'{store} holds another search: its '
                                 f'{" and ".join(differing)} differ. Name another file')
            # A run that failed in another sitting is tried again.
            own = {(trial.label, trial.cpu) for trial in self.trials}
            self.trials += [trial for trial in old.trials if trial.status != 'failed'
                            and (trial.label, trial.cpu) not in own]
        for trial in new:
            self._add(trial)
        field = self._own_field[0]
        is_known = old is not None and getattr(old, field) == getattr(self, field)
        return list(self.trials), None if is_known and not new else self

    def _add(self, trial: Trial) -> None:
        self.trials.append(trial)

    def _plain_parameters(self) -> dict[str, Any]:
        """As JSON values."""
        physics = {key: value for key, value in self.parameters.items()
                   if key not in READING}
        ours: dict[str, Any] = {}
        if isinstance(physics.get('mixer'), Mixer):
            ours['mixer'] = physics.pop('mixer').to_dict()
        if isinstance(physics.get('eigensolver'), Adaptive):
            ours['eigensolver'] = physics['eigensolver'].record
        for key in ('basis', 'setups'):  # JSON has no key None
            if isinstance(physics.get(key), dict):
                physics[key] = {'default' if kind is None else kind: value
                                for kind, value in physics[key].items()}
        return dict(json.loads(jsonio.encode(plain_parameters(physics) | ours)))

    def _header(self) -> dict[str, Any]:
        """All but the trials, as JSON values that are known to load again."""
        try:
            header = {'atoms': json.loads(jsonio.encode(self.atoms)),
                      'parameters': self._plain_parameters(),
                      'datasets': self._datasets,
                      self._own_field[0]: getattr(self, self._own_field[0])}
            again = self._from_content(header | {'trials': []})
            if (object_types(again.parameters) != object_types(self.parameters)
                    or again._differences(self)):
                raise ValueError('an extension or a criterion would not be the same')
        except (TypeError, ValueError, AttributeError, KeyError) as error:
            raise ValueError('this search cannot be stored, since its atoms or '
                             f'parameters cannot be read back from JSON: {error}'
                             ) from None
        return header

    def _differences(self, other: Any) -> list[str]:
        """What keeps two searches from sharing their runs."""
        def structure(atoms: Atoms) -> list[Any]:
            return [array.tolist() for array in (
                atoms.numbers, atoms.positions, atoms.cell[:], atoms.pbc,
                atoms.get_initial_magnetic_moments())]

        same = {'atoms': structure(self.atoms) == structure(other.atoms),
                'parameters': self._plain_parameters() == other._plain_parameters(),
                'datasets': all(other._datasets.get(name, digest) == digest
                                for name, digest in self._datasets.items())}
        return [name for name, holds in same.items() if not holds]

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, from which each state can restart.

        Args:
            path: The file.
        """
        storage.save(self._format, {**self._header(),
                                    'trials': list(map(asdict, self.trials))}, path)

    @classmethod
    def load(cls: type[Kind], path: PathLike) -> Kind:
        """Read a result.

        Args:
            path: A file from ``save``, or a ``store``.
        """
        with storage.decoding(cls._format, read_text(path), str(path)) as content:
            runs = cls._from_content(content)
            len(runs)  # misfits between the atoms and the runs show here
        return runs

    @classmethod
    def _from_content(cls: type[Kind], content: dict[str, Any]) -> Kind:
        atoms, parameters = (jsonio.decode(json.dumps(content[key]), False)
                             for key in ('atoms', 'parameters'))
        if not isinstance(atoms, Atoms):
            raise ValueError('its atoms are no structure')
        if 'convergence' in parameters:
            parameters['convergence'] = _with_infinities(parameters['convergence'])
        runs = cls(atoms, with_ours(restored_parameters(parameters)),
                   rebuild(cls._own_field[1], content[cls._own_field[0]]),
                   rebuild(list[Trial], content['trials'], 'trials'))
        runs._datasets = dict(content.get('datasets', {}))
        return runs


def _with_infinities(criterion: Any) -> Any:
    """Format 1 stored an infinite tolerance as null."""
    if isinstance(criterion, dict):
        return {key: _with_infinities(value) for key, value in criterion.items()}
    return math.inf if criterion is None else criterion
