"""Child processes that run jobs."""

import io
import os
import pickle
import subprocess
import sys
import sysconfig
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from gpaw_mixers.adapter.calculation import world
from gpaw_mixers.adapter.datasets import dataset_paths
from gpaw_mixers.adapter.starting import serial_environment
from gpaw_mixers.support.limits import MOST_PROCESSES
from gpaw_mixers.support.settings import integer

Result = TypeVar('Result', covariant=True)

process_count = integer(0, MOST_PROCESSES)
ONE_THREAD = dict.fromkeys(
    ['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS'], '1')
START = ('import sys; sys.path[:] = sys.argv[1:]; '
         'from gpaw_mixers.experiments.worker import main; main()')


class Task(Protocol[Result]):
    def run(self) -> Result: ...

    def failure(self, message: str) -> Result: ...


class _JobPickler(pickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if getattr(obj, '__module__', None) == '__main__':
            name = getattr(obj, '__name__', type(obj).__name__)
            raise pickle.PicklingError(f'{name} is defined in the script or notebook')
        return NotImplemented


def _packed(job: Task[Any]) -> bytes:
    """With the paths to the datasets, which the script may have changed."""
    buffer = io.BytesIO()
    try:
        _JobPickler(buffer).dump((dataset_paths(), job))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ValueError(f'a parameter cannot be sent to another process ({error}): '
                         'use processes=0') from None
    return buffer.getvalue()


class Worker:
    """A child process. If GPAW crashes it, only the current job is lost."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, job: Task[Result], packed: bytes) -> Result:
        if self.process is None:
            # A queue.py in the user's folder must not hide the standard library's.
            library = sysconfig.get_path('stdlib')
            path = [library, os.path.join(library, 'lib-dynload'), *map(str, sys.path)]
            self.process = subprocess.Popen(
                [sys.executable, '-c', START, *path],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                env=serial_environment() | ONE_THREAD,
                start_new_session=True)  # Ctrl-C is for the parent
        process = self.process
        assert process.stdin and process.stdout
        try:
            pickle.dump(packed, process.stdin)
            process.stdin.flush()
            run: Result | ImportError = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.stop()
            return job.failure(f'the process died (code {process.returncode})')
        if isinstance(run, ImportError):
            raise ValueError(f'another process cannot load a parameter ({run}): '
                             'use processes=0')
        return run

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            process.kill()
            with suppress(OSError), process:
                pass


class Pool:
    """With no processes, or under MPI, the jobs run here, on all ranks.

    With ``timed`` each job gets a fresh process, so that none inherits FFT plans.
    """

    def __init__(self, processes: int, timed: bool) -> None:
        self.workers = [Worker() for _ in range(processes) if world().size == 1]
        self.timed = timed

    def run(self, jobs: Sequence[Task[Result]],
            in_order: bool = False) -> Generator[Result, None, None]:
        """The results, as they come or in the jobs' order."""
        if not self.workers:
            yield from (job.run() for job in jobs)
            return
        idle: SimpleQueue[Worker] = SimpleQueue()
        for worker in self.workers:
            idle.put(worker)

        packs = list(map(_packed, jobs))

        def run(job: Task[Result], packed: bytes) -> Result:
            worker = idle.get()
            try:
                return worker.run(job, packed)
            finally:
                if self.timed:
                    worker.stop()
                idle.put(worker)

        threads = ThreadPoolExecutor(len(self.workers))
        try:
            futures = [threads.submit(run, *pair) for pair in zip(jobs, packs,
                                                                  strict=True)]
            for future in futures if in_order else as_completed(futures):
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        for worker in self.workers:
            worker.stop()
