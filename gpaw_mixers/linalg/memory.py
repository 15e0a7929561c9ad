"""What fits into memory: a history must, and what is carried along need not."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from gpaw_mixers.linalg.parallel import Communicator
from gpaw_mixers.linalg.space import Space

OWN_CGROUPS, CGROUP_ROOT = Path('/proc/self/cgroup'), Path('/sys/fs/cgroup')
# Of the memory that would be free without it. GPAW's work arrays need the rest.
CARRIED_SHARE = 0.5
# A table that saves work may take this many bytes, or this many times the arrays that
# it serves. GPAW's own eigensolver has larger work arrays.
KEPT_BYTES, KEPT_SHARE = 5e7, 3.0
# Work is done in blocks. A matrix product is fast with this many rows, and with this
# many terms in its sums.
FEW_ROWS, MANY_TERMS = 64, 512
# So many numbers in each of several arrays stay in the nearest cache, and in the next.
NEAR_CACHE, FAR_CACHE = 8192, 250_000


def _cgroup_limits() -> Iterator[int]:
    """Of this process's control group, and of those around it, such as a SLURM job."""
    for line in OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else ():
        _, controllers, group = line.split(':', 2)
        if controllers and 'memory' not in controllers.split(','):
            continue
        # Version 2 names no controllers.
        name = 'memory.limit_in_bytes' if controllers else 'memory.max'
        own = Path(group.lstrip('/'))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):  # no limit, or outside a container
                yield int((CGROUP_ROOT / controllers / folder / name).read_text())


def memory_limit() -> float:
    """The machine's memory in bytes, or a job's, which psutil does not know."""
    return float(min([psutil.virtual_memory().total, *_cgroup_limits()]))


def spare_memory(ranks: int) -> float:
    """The bytes that this process can still take, as one of so many ranks."""
    neighbours, own = min(ranks, os.cpu_count() or 1), psutil.Process().memory_info()
    spare = [memory_limit() / neighbours - own.rss,
             psutil.virtual_memory().available / neighbours]
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        spare.append(limit - own.vms)
    return float(max(min(spare), 0.0))


def affordable_share(wanted: float, held: float, world: Communicator) -> float:
    """The share of ``wanted`` bytes that all ranks can carry, ``held`` among them."""
    room = CARRIED_SHARE * (spare_memory(world.size) + held)
    lacking = np.array([1 - room / wanted if wanted > room else 0.0])
    world.max(lacking)
    return 1 - float(lacking[0])


def require_memory(space: Space, history: int, vectors_per_pair: int) -> None:
    needed = 8 * (vectors_per_pair * history * space.size + 3 * history**2)
    limit = memory_limit()
    # A sum, so that all ranks stop if one is short.
    if space.total(np.array([float(needed > limit)]))[0]:
        raise MemoryError(
            f'history={history} needs {needed / 2**30:,.1f} GiB per process '
            f'for {space.size:,} unknowns, but there is only '
            f'{limit / 2**30:,.1f} GiB. Choose a smaller history.')
