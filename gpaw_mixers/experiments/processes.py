"""Child processes that run jobs."""

import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue
from typing import Protocol, TypeVar

Result = TypeVar('Result', covariant=True)

ONE_THREAD = dict.fromkeys(
    ['OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS'], '1')


class Task(Protocol[Result]):
    def run(self) -> Result: ...

    def failure(self, message: str) -> Result: ...


class Worker:
    """A child process. If GPAW crashes it, only the current job is lost."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, job: Task[Result]) -> Result:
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
            run: Result = pickle.load(process.stdout)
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


class Pool:
    """With no processes the jobs run here, on all ranks of an MPI job.

    With ``timed`` each job gets a fresh process, so that none inherits FFT plans.
    """

    def __init__(self, processes: int, timed: bool) -> None:
        self.workers, self.timed = [Worker() for _ in range(processes)], timed

    def run(self, jobs: Sequence[Task[Result]],
            in_order: bool = False) -> Generator[Result, None, None]:
        """The results, as they come or in the jobs' order."""
        if not self.workers:
            yield from (job.run() for job in jobs)
            return
        idle: SimpleQueue[Worker] = SimpleQueue()
        for worker in self.workers:
            idle.put(worker)

        def run(job: Task[Result]) -> Result:
            worker = idle.get()
            try:
                return worker.run(job)
            finally:
                if self.timed:
                    worker.stop()
                idle.put(worker)

        threads = ThreadPoolExecutor(len(self.workers))
        try:
            futures = [threads.submit(run, job) for job in jobs]
            for future in futures if in_order else as_completed(futures):
                yield future.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        for worker in self.workers:
            worker.stop()
