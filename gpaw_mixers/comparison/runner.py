"""Run jobs in several processes, and keep each result as it comes."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

from gpaw_mixers.comparison.job import Job, JobResult, usable_processes
from gpaw_mixers.comparison.pool import Pool
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.seam.calculation import world
from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.storage import update


class Runner:
    """A pool with a store. With ``processes=0`` the jobs run here, on all ranks."""

    def __init__(self, store: PathLike | None = None, processes: int = 0,
                 progress: bool = True, timed: bool = True, comm: Any = None) -> None:
        self.comm = world() if comm is None else comm
        self.timed = timed
        self.store = store
        self.processes = usable_processes('compare', processes)
        self.progress = progress and world().rank == 0
        self.stored = Comparison([])
        self._keep()  # a bad path shows before the work is done

    def __call__(self, jobs: Sequence[Job], title: str = '') -> Comparison:
        from tqdm import tqdm

        done = {run.fingerprint: run for run in self.stored.runs
                if run.status != 'failed'}
        wanted = [job.fingerprint for job in jobs]
        missing = list({key: job for key, job in zip(wanted, jobs, strict=True)
                        if key not in done}.values())
        with (closing(Pool(self.processes, self.timed)) as pool,
              closing(pool.run(missing)) as runs,
              tqdm(total=len(jobs), initial=len(jobs) - len(missing),
                   desc=title, unit='run', disable=not self.progress) as bar):
            for run in runs:
                done[run.fingerprint] = run
                self._keep(run)
                bar.set_postfix_str(f'{run.system} {run.mixer}', refresh=False)
                bar.update()
        return Comparison([done[key] for key in wanted])

    def _keep(self, *runs: JobResult) -> None:
        self.stored = update(self.store, self.comm, Comparison.load,
                             partial(self._merged, runs))

    def _merged(self, runs: Sequence[JobResult],
                old: Comparison | None) -> tuple[Comparison, Comparison]:
        new = {run.fingerprint for run in runs}
        merged = Comparison([*(run for run in old or self.stored
                               if run.fingerprint not in new), *runs])
        return merged, merged
