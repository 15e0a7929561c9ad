"""Refuse a history that cannot fit before any of it is filled."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpaw_mixers.linalg.space import Space

CGROUP_LIMITS = ('/sys/fs/cgroup/memory.max',
                 '/sys/fs/cgroup/memory/memory.limit_in_bytes')


def memory_limit() -> float:
    """The machine's memory in bytes, or the container's if that is less."""
    limits = [float('inf')]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES'))
    for name in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def require_memory(space: Space, history: int, vectors_per_pair: int) -> None:
    needed = 8 * (vectors_per_pair * history * space.size + 3 * history**2)
    limit = memory_limit()
    # A sum, so that all ranks stop if one is short.
    if space.total(np.array([float(needed > limit)]))[0]:
        raise MemoryError(
            f'history={history} needs {needed / 2**30:,.1f} GiB per process '
            f'for {space.size:,} unknowns, but there is only '
            f'{limit / 2**30:,.1f} GiB. Choose a smaller history.')
