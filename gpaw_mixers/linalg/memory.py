"""What fits into memory: a history must, and what is carried along need not."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpaw_mixers.linalg.parallel import Communicator
from gpaw_mixers.linalg.space import Space

CGROUP_LIMITS = ('/sys/fs/cgroup/memory.max',
                 '/sys/fs/cgroup/memory/memory.limit_in_bytes')
# Of the memory that would be free without it. GPAW's work arrays need the rest.
CARRIED_SHARE = 0.5


def memory_limit() -> float:
    """The machine's memory in bytes, or the container's if that is less."""
    limits = [float('inf')]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES'))
    for name in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def _from_linux(name: str, key: str, otherwise: float) -> float:
    with suppress(OSError, IndexError, ValueError):
        text = Path('/proc', name).read_text()
        return 1024 * float(text.split(f'{key}:')[1].split()[0])
    return otherwise


def spare_memory(ranks: int) -> float:
    """The bytes that this process can still take, as one of so many ranks."""
    neighbours = min(ranks, os.cpu_count() or 1)
    spare = [memory_limit() / neighbours - _from_linux('self/status', 'VmRSS', 0.0),
             _from_linux('meminfo', 'MemAvailable', np.inf) / neighbours]
    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        spare.append(limit - _from_linux('self/status', 'VmSize', 0.0))
    return max(min(spare), 0.0)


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
