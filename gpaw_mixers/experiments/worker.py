"""A process that runs pickled jobs from its standard input."""

import os
import pickle
import queue
import sys
import threading
from typing import Any

from gpaw_mixers.adapter.datasets import use_dataset_paths


def main() -> None:
    answers = os.fdopen(os.dup(1), 'wb')
    os.dup2(2, 1)  # what GPAW prints must not reach the answers
    jobs: queue.Queue[Any] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent is gone: leave no orphan behind

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            paths, job = pickle.loads(jobs.get())
        except (ImportError, AttributeError) as error:
            pickle.dump(ImportError(str(error)), answers)
        else:
            use_dataset_paths(paths)
            pickle.dump(job.run(), answers)
        answers.flush()
