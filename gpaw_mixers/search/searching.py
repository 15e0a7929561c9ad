"""Search for the lowest magnetic and orbital state."""

from contextlib import closing
from typing import Any

from ase import Atoms

from gpaw_mixers.comparison.job import usable_processes, with_numbered_log
from gpaw_mixers.comparison.pool import Pool
from gpaw_mixers.seam.calculation import world
from gpaw_mixers.search.candidates import Candidates
from gpaw_mixers.search.job import StateJob
from gpaw_mixers.search.results import States
from gpaw_mixers.search.stored import prepared
from gpaw_mixers.search.trial import distinct
from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.settings import checked, count, whole


def find_states(atoms: Atoms, *, budget: int = 12, store: PathLike | None = None,
                processes: int = 0, seed: int = 0, progress: bool = True,
                **parameters: Any) -> States:
    """Try magnetic orders, spin states and orbital fillings; return the states found.

    Args:
        atoms: The structure, which is not changed. Its moments are the first start.
        budget: The most SCF runs, stored ones included. A larger one also makes the
            search try more fillings before it ends.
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
    search = States(*prepared('find_states', atoms, parameters),
                    checked('find_states', 'seed', seed, whole), [])
    atoms, parameters = search.atoms, search.parameters
    occupations = parameters.get('occupations') or {}
    candidates = Candidates(atoms, search._images, seed, budget, bool(
        (occupations if isinstance(occupations, dict) else occupations.todict())
        .get('fixmagmom')), bool(parameters.get('hund')))
    trials = search.trials
    search._keep(store)  # a bad store shows before the work is done
    with (closing(Pool(processes, timed=False)) as pool,
          tqdm(total=budget, initial=min(len(trials), budget), unit='run',
               disable=not progress or world().rank > 0) as bar):
        while starts := candidates.next(trials, processes or 1):
            jobs = [StateJob(atoms, with_numbered_log(parameters, n), start,
                             search._stopping())
                    for n, start in enumerate(starts, len(trials) + 1)]
            for trial in pool.run(jobs, in_order=True):
                search._keep(store, trial)
                bar.set_postfix_str(f'{trial.label}: {trial.status}' + ''.join(
                    f', lowest {reading.energy:.4f} eV'
                    for _, reading in distinct(trials)[:1]), refresh=False)
                bar.update()
        bar.total = bar.n
    return search
