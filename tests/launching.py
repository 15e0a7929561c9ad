"""Programs in processes of their own, with any GPAW version and on several ranks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROGRAMS = ROOT / 'tests/programs'
MPI_OPTIONS = ['--allow-run-as-root', '--oversubscribe', '--bind-to', 'none',
               '--mca', 'mpi_yield_when_idle', '1',
               '--mca', 'pml', 'ob1', '--mca', 'btl', '^openib,ofi,uct,tcp']


def one_core():
    """Beside another worker, ranks that wait for each other take turns on one core."""
    if 'PYTEST_XDIST_WORKER' not in os.environ or not shutil.which('taskset'):
        return []
    cores = sorted(os.sched_getaffinity(0))
    worker = int(os.environ['PYTEST_XDIST_WORKER'].removeprefix('gw'))
    return ['taskset', '-c', str(cores[worker % len(cores)])]


def launch(version, arguments, folder, ranks=1, **variables):
    """``arguments`` follow "python". Return all that it prints."""
    python, mpiexec = sys.executable, shutil.which('mpiexec')
    if version != 'installed':
        programs = ROOT / '.envs' / version / 'bin'
        python, mpiexec = programs / 'python', programs / 'mpiexec'
        if not python.exists():
            pytest.skip(f'scripts/test installs GPAW {version} if it finds micromamba')
    command = [python, *arguments]
    if ranks > 1:
        if mpiexec is None:
            pytest.skip('no mpiexec')
        command = [*one_core(), mpiexec, *MPI_OPTIONS, '-n', str(ranks), *command]
    path = os.pathsep.join([str(ROOT), str(ROOT / 'tests')])
    done = subprocess.run(command, cwd=folder, timeout=900, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          env={**os.environ, 'PYTHONPATH': path, **variables})
    assert done.returncode == 0, done.stdout
    return done.stdout
