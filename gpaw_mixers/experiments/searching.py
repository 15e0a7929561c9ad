"""Search for the lowest magnetic and orbital state."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.adapter.calculation import on_first_rank, world
from gpaw_mixers.adapter.steering import check_steerable
from gpaw_mixers.experiments.found import States
from gpaw_mixers.experiments.job import check_atoms, with_numbered_log
from gpaw_mixers.experiments.parsing import check_parameters
from gpaw_mixers.experiments.processes import Pool
from gpaw_mixers.experiments.state_job import StateJob
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.states.candidates import Candidates
from gpaw_mixers.states.orders import atom_images
from gpaw_mixers.states.trial import Referee, Trial, distinct
from gpaw_mixers.support.settings import checked, count, whole
from gpaw_mixers.support.storage import PathLike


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
    processes = checked('find_states', 'processes', processes, whole)
    search = States(*_prepared(atoms, parameters),
                    checked('find_states', 'seed', seed, whole), [])
    atoms, parameters = search.atoms, search.parameters
    images = atom_images(atoms)
    occupations = parameters.get('occupations') or {}
    candidates = Candidates(atoms, images, seed, bool(
        (occupations if isinstance(occupations, dict) else occupations.todict())
        .get('fixmagmom')), bool(parameters.get('hund')))
    if store is not None:
        search.trials = on_first_rank(partial(_resumed, search, store))
    trials = search.trials

    def referee() -> Referee:
        return Referee([reading for _, reading in distinct(trials)], images)

    with (closing(Pool(processes, timed=False)) as pool,
          tqdm(total=budget, initial=min(len(trials), budget), unit='run',
               disable=not progress or world().rank > 0) as bar):
        while starts := candidates.next(
                trials, min(len(pool.workers) or 1, max(budget - len(trials), 0))):
            jobs = [StateJob(atoms, with_numbered_log(parameters, n), start, referee())
                    for n, start in enumerate(starts, len(trials) + 1)]
            for result in pool.run(jobs, in_order=True):
                trial = on_first_rank(partial(_without_twin, result, referee()))
                trials.append(trial)
                if store is not None:
                    on_first_rank(partial(search.save, store))
                bar.set_postfix_str(f'{trial.label}: {trial.status}' + ''.join(
                    f', lowest {each.energy:.4f} eV' for each in referee().known[:1]),
                    refresh=False)
                bar.update()
        bar.total = bar.n
    return search


def _prepared(atoms: Atoms, parameters: dict[str, Any]) -> tuple[Atoms, dict[str, Any]]:
    check_atoms('find_states', atoms)
    check_parameters({key: parameters[key] for key in parameters.keys() - {'mixer'}})
    parameters = {'mixer': Auto(), 'eigensolver': Adaptive(), **with_ours(parameters)}
    moments = parameters.pop('magmoms', None)
    moments = np.asarray(
        atoms.get_initial_magnetic_moments() if moments is None else moments, float)
    if moments.shape != (len(atoms),) or not len(atoms):
        raise ValueError('find_states needs collinear spins: one initial moment, a '
                         'number, for each of at least one atom')
    check_steerable(parameters)
    atoms = atoms.copy()
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(moments)
    return atoms, parameters


def _resumed(search: States, store: PathLike) -> list[Trial]:
    """The stored runs, but for those that failed."""
    if not Path(store).is_file():
        search.save(store)  # a bad path shows before the work is done
        return []
    stored = States.load(store)
    theirs, ours = stored._problem(), search._problem()
    if differing := [key for key in ours if theirs[key] != ours[key]]:
        raise ValueError(f'{store} holds another search: its {" and ".join(differing)} '
                         'differ. Name another file')
    return [trial for trial in stored.trials if trial.status != 'failed']


def _without_twin(trial: Trial, referee: Referee) -> Trial:
    """Only a new state keeps its density."""
    if trial.reading and referee.knows(trial.reading):
        return replace(trial, reading=replace(trial.reading, density=''))
    return trial
