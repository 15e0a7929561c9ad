"""GPAW's start-up. Nothing here may import ASE or a submodule of GPAW too early."""

import os
import sys
import warnings
from contextlib import suppress
from traceback import walk_stack

# Every MPI launcher sets one of these variables.
LAUNCHED = ('OMPI_COMM_WORLD_SIZE', 'PMIX_RANK', 'PMI_SIZE', 'I_MPI_MPIRUN')
# All variables of the launchers begin with one of these.
LAUNCHERS = ('OMPI_', 'PMIX_', 'PMI_', 'I_MPI_MPIRUN', 'SLURM_',
             'ASE_PARALLEL_WORLD_HOOK')


def import_gpaw_first() -> None:
    """GPAW runs ~/.gpaw/rc.py, which may import us and must not find us half loaded."""
    if any(frame.f_code.co_name == 'read_rc_file' for frame, _ in walk_stack(None)):
        warnings.warn('~/.gpaw/rc.py may use only gpaw_mixers.register: any other '
                      'name loads GPAW before it can start MPI', stacklevel=2)
    with suppress(ImportError):  # solve() needs no GPAW
        import gpaw  # noqa: F401


def start_mpi() -> None:
    """Under a launcher, do what ``gpaw python`` does before it runs a script."""
    if 'ase' in sys.modules or os.environ.keys().isdisjoint(LAUNCHED):
        return
    import runpy

    arguments, sys.argv = sys.argv, ['gpaw', 'python', '-c', 'pass']
    try:
        runpy.run_module('gpaw', run_name='__main__')
    finally:
        sys.argv = arguments


def leave_mpi_job() -> None:
    """For a child process, which is no rank of its parent's job."""
    for name in [name for name in os.environ if name.startswith(LAUNCHERS)]:
        del os.environ[name]
    os.environ['GPAW_MPI_BACKEND'] = 'serial'
