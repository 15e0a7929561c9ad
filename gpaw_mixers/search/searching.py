"""Search for the lowest magnetic and orbital state."""

from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.adapter.calculator.calculation import communicator_of, world
from gpaw_mixers.adapter.calculator.steering import check_searchable
from gpaw_mixers.comparison.job import check_atoms, usable_processes, with_numbered_log
from gpaw_mixers.comparison.parsing import check_parameters
from gpaw_mixers.comparison.pool import Pool
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.search.candidates import Candidates
from gpaw_mixers.search.job import StateJob
from gpaw_mixers.search.orders import atom_images
from gpaw_mixers.search.results import States
from gpaw_mixers.search.trial import EarlyStopping, Trial, distinct
from gpaw_mixers.support.limits import MOST_ATOMS_IN_A_SEARCH
from gpaw_mixers.support.settings import checked, count, whole
from gpaw_mixers.support.storage import PathLike, locked, on_first_rank


def find_states(atoms: Atoms, *, budget: int = 12, store: PathLike | None = None,
                processes: int = 0, seed: int = 0, progress: bool = True,
                **parameters: Any) -> States:
    """Try magnetic orders, spin states and orbital fillings; return the states found.

    Args:
        atoms: The structure, which is not changed. Its moments are the first start.
        budget: The most SCF runs, stored ones included.
        store: A JSON file that keeps each run. A search goes on from it.
        processes: Child processes, of one thread each. With none, or under MPI, the
            runs take turns on all ranks.
        seed: It chooses the orbital fillings.
        progress: Show a progress bar.
        parameters: For ``GPAW``. The mixer and the eigensolver are ours unless named.
    """
    from tqdm import tqdm

    budget = checked('find_states', 'budget', budget, count)
    processes = usable_processes('find_states', processes)
    search = States(*_prepared(atoms, parameters),
                    checked('find_states', 'seed', seed, whole), [])
    atoms, parameters = search.atoms, search.parameters
    images = atom_images(atoms)
    occupations = parameters.get('occupations') or {}
    candidates = Candidates(atoms, images, seed, bool(
        (occupations if isinstance(occupations, dict) else occupations.todict())
        .get('fixmagmom')), bool(parameters.get('hund')))
    comm = communicator_of(parameters)
    trials = search.trials

    def keep(*new: Trial) -> None:
        trials[:] = on_first_rank(partial(_merged, search, store, images, new), comm)

    keep()  # a bad store shows before the work is done
    with (closing(Pool(processes, timed=False)) as pool,
          tqdm(total=budget, initial=min(len(trials), budget), unit='run',
               disable=not progress or world().rank > 0) as bar):
        while starts := candidates.next(
                trials, min(processes or 1, max(budget - len(trials), 0))):
            jobs = [StateJob(atoms, with_numbered_log(parameters, n), start,
                             _stopping(trials, images))
                    for n, start in enumerate(starts, len(trials) + 1)]
            for trial in pool.run(jobs, in_order=True):
                keep(trial)
                bar.set_postfix_str(f'{trial.label}: {trial.status}' + ''.join(
                    f', lowest {reading.energy:.4f} eV'
                    for _, reading in distinct(trials)[:1]), refresh=False)
                bar.update()
        bar.total = bar.n
    return search


def _stopping(trials: Sequence[Trial], images: Array) -> EarlyStopping:
    return EarlyStopping([reading for _, reading in distinct(trials)], images)


def _prepared(atoms: Atoms, parameters: dict[str, Any]) -> tuple[Atoms, dict[str, Any]]:
    check_atoms('find_states', atoms)
    if len(atoms) > MOST_ATOMS_IN_A_SEARCH:
        raise ValueError(f'the limit of a search is {MOST_ATOMS_IN_A_SEARCH} atoms, '
                         f'and this structure has {len(atoms)}')
    check_parameters({key: parameters[key] for key in parameters.keys() - {'mixer'}})
    parameters = {'mixer': Auto(), 'eigensolver': Adaptive(), **with_ours(parameters)}
    moments = parameters.pop('magmoms', None)
    moments = np.asarray(
        atoms.get_initial_magnetic_moments() if moments is None else moments, float)
    if moments.shape != (len(atoms),) or not len(atoms):
        raise ValueError('find_states needs collinear spins: one initial moment, a '
                         'number, for each of at least one atom')
    check_searchable(parameters)
    atoms = atoms.copy()
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(moments)
    return atoms, parameters


def _merged(search: States, store: PathLike | None, images: Array,
            new: Sequence[Trial]) -> list[Trial]:
    """Add new runs, and those that another search has put into the store meanwhile."""
    with nullcontext() if store is None else locked(store):
        trials = search.trials
        if store is not None and Path(store).is_file():
            stored = States.load(store)
            if differing := stored._differences(search):
                raise ValueError(f'{store} holds another search: its '
                                 f'{" and ".join(differing)} differ. Name another file')
            # A run that failed in another search is tried again.
            own = {(trial.label, trial.cpu) for trial in trials}
            trials += [trial for trial in stored.trials if trial.status != 'failed'
                       and (trial.label, trial.cpu) not in own]
        for trial in new:
            trials.append(_without_twin(trial, _stopping(trials, images)))
        if store is not None and (new or not Path(store).is_file()):
            search.save(store)
    return list(trials)


def _without_twin(trial: Trial, stopping: EarlyStopping) -> Trial:
    """Only a new state keeps its density."""
    if trial.reading and stopping.knows(trial.reading):
        return replace(trial, reading=replace(trial.reading, density=''))
    return trial
