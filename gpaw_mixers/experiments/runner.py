"""Run jobs in several processes, and keep each result as it comes."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from gpaw_mixers.adapter.calculation import on_first_rank, world
from gpaw_mixers.experiments.job import Job, Run
from gpaw_mixers.experiments.results import Comparison
from gpaw_mixers.support.storage import PathLike

ONE_THREAD = dict.fromkeys(
    ['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS'], '1')


class Worker:
    """A child process. If GPAW crashes it, only the current job is lost."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> Run:
        if self.process is None:
            path = os.pathsep.join(sys.path)
            self.process = subprocess.Popen(
                [sys.executable, '-m', 'gpaw_mixers.experiments.worker'],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                env={**os.environ, **ONE_THREAD, 'PYTHONPATH': path},
                start_new_session=True)  # Ctrl-C is for the parent
        process = self.process
        assert process.stdin and process.stdout
        try:
            pickle.dump(pickle.dumps(job), process.stdin)
            process.stdin.flush()
            run: Run = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            return job.failure(f'the process died (code {process.returncode})')
        return run

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass


def _in_processes(jobs: Sequence[Job], processes: int,
                  timed: bool) -> Generator[Run, None, None]:
    workers: dict[int, Worker] = {}

    def run(job: Job) -> Run:
        worker = workers.setdefault(threading.get_ident(), Worker())
        result = worker.run(job)
        if timed:  # a later run would get this one's FFT plans for nothing
            worker.stop()
        return result

    threads = ThreadPoolExecutor(processes)
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in list(workers.values()):
            worker.stop()


class Runner:
    """With ``processes=0`` the jobs run here, on all ranks of an MPI job."""

    def __init__(self, store: PathLike | None = None, processes: int = 0,
                 progress: bool = True, timed: bool = True) -> None:
        self.timed = timed
        self.store = store
        self.processes = processes if world().size == 1 else 0
        self.progress = progress and world().rank == 0
        self.stored = Comparison([])
        if store is not None:
            self.stored = on_first_rank(lambda: Comparison.load(store)
                                        if Path(store).is_file() else self.stored)
        self._save()  # a bad path shows before the work is done

    def __call__(self, jobs: Sequence[Job], title: str = '') -> Comparison:
        from tqdm import tqdm

        done = {run.fingerprint: run for run in self.stored.runs
                if run.status != 'failed'}
        wanted = [job.fingerprint for job in jobs]
        missing = list({key: job for key, job in zip(wanted, jobs, strict=True)
                        if key not in done}.values())
        runs = (_in_processes(missing, self.processes, self.timed) if self.processes
                else (job.run() for job in missing))
        with (closing(runs),
              tqdm(total=len(jobs), initial=len(jobs) - len(missing),
                   desc=title, unit='run', disable=not self.progress) as bar):
            for run in runs:
                done[run.fingerprint] = run
                self._keep(run)
                bar.set_postfix_str(f'{run.system} {run.mixer}', refresh=False)
                bar.update()
        return Comparison([done[key] for key in wanted])

    def _keep(self, run: Run) -> None:
        others = [old for old in self.stored.runs
                  if old.fingerprint != run.fingerprint]
        self.stored = Comparison([*others, run])
        self._save()

    def _save(self) -> None:
        if self.store is not None:
            on_first_rank(partial(self.stored.save, self.store))
