"""Run jobs here, or in child processes of one thread each."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, Protocol, TypeVar

from gpaw_mixers.seam.datasets import dataset_paths, use_dataset_paths
from gpaw_mixers.seam.starting import leave_mpi_job

Result = TypeVar('Result', covariant=True)

ONE_THREAD = dict.fromkeys(
    ['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS'], '1')


class Task(Protocol[Result]):
    """A job that another process can run."""

    def run(self) -> Result: ...

    def failure(self, message: str) -> Result: ...


def _prepare_child(parent: int, paths: list[str]) -> None:
    """It runs before GPAW is loaded, which therefore finds no MPI job."""
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    leave_mpi_job()
    use_dataset_paths(paths)


class Pool:
    """Child processes for jobs. With none the jobs run here, on all ranks.

    Each process has an executor of its own, so that a crash costs one job alone. With
    ``timed`` each job gets a fresh process, so that none inherits FFT plans.
    """

    def __init__(self, processes: int, timed: bool) -> None:
        self.processes, self.timed = processes, timed
        self.threads = ThreadPoolExecutor(processes or 1)
        self.executors: dict[int, Any] = {}  # by thread

    def run(self, jobs: Sequence[Task[Result]],
            in_order: bool = False) -> Generator[Result, None, None]:
        """Yield the results as they come, or in the jobs' order."""
        if not self.processes:
            yield from (job.run() for job in jobs)
            return
        futures = [self.threads.submit(self._run_in_child, job) for job in jobs]
        for future in futures if in_order else as_completed(futures):
            yield future.result()

    def _run_in_child(self, job: Task[Result]) -> Result:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        thread, broken = threading.get_ident(), False
        if thread not in self.executors:
            self.executors[thread] = ProcessPoolExecutor(
                1, env=ONE_THREAD, initializer=_prepare_child,
                initargs=(os.getpid(), dataset_paths()))
        try:
            result: Result = self.executors[thread].submit(job.run).result()
            return result
        except pickle.PicklingError:
            raise ValueError('a parameter, such as an open file or an XC object, '
                             'cannot be sent to another process: use processes=0'
                             ) from None
        except BrokenProcessPool as error:
            broken = True
            return job.failure(f'the process died: {" ".join(str(error).split())}')
        finally:
            if broken or self.timed:
                self.executors.pop(thread).shutdown(kill_workers=True)

    def close(self) -> None:
        self.threads.shutdown(wait=False, cancel_futures=True)
        for executor in list(self.executors.values()):
            executor.shutdown(kill_workers=True)
