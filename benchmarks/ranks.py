"""Simulate a node of many ranks on a few cores: python ranks.py 24 oh_on_pt111.

Each part of the SCF loop is charged the CPU time of its busiest rank outside MPI, as
on a perfect network. It needs OpenMPI and its compiler.
"""

import ctypes
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from gpaw_mixers.support.tables import Table

PARTS = ['mixer', 'eigensolver', 'potential', 'density', 'rest of the loop']
# The calls in which GPAW's ranks wait, and the number of their arguments
CALLS = {'Allgather': 7, 'Allreduce': 6, 'Alltoallv': 9, 'Barrier': 1, 'Bcast': 5,
         'Gather': 8, 'Recv': 7, 'Reduce': 7, 'Scatter': 8, 'Send': 6, 'Sendrecv': 12,
         'Ssend': 6, 'Wait': 2, 'Waitall': 3}
# A rank that waits goes to sleep, and so leaves the core to those with work.
PREAMBLE = """
#include <time.h>
double waited;
int sched_yield(void) { return nanosleep(&(struct timespec){0, 1000000}, 0); }
"""
# Each argument is an integer or a pointer, which travels in the room of a long.
WRAPPER = """
int PMPI_{name}({declared});
int MPI_{name}({declared}) {{
    clock_t before = clock();
    int error = PMPI_{name}({passed});
    waited += (double)(clock() - before) / CLOCKS_PER_SEC;
    return error;
}}"""


def compile_stopwatch(library):
    source = PREAMBLE
    for name, count in CALLS.items():
        passed = [f'a{i}' for i in range(count)]
        source += WRAPPER.format(name=name, passed=', '.join(passed),
                                 declared='long ' + ', long '.join(passed))
    subprocess.run(['mpicc', '-shared', '-fPIC', '-x', 'c', '-', '-o', library],
                   input=source, text=True, check=True)


def as_one_rank(name, variant):
    from gpaw.fftw import MEASURE, FFTWPlans
    from gpaw.mpi import world
    from measuring import parts_of_run

    from gpaw_mixers import Adaptive, Auto
    from gpaw_mixers.suites.systems import SYSTEMS

    FFTWPlans._overwrite_flags = MEASURE  # all ranks would plan patiently, in turns
    waited = ctypes.c_double.in_dll(ctypes.CDLL(None), 'waited')
    system = SYSTEMS[name]()
    ours = {'mixer': Auto(), 'eigensolver': Adaptive()} if variant == 'ours' else {}
    seconds, _ = parts_of_run(system.atoms, system.parameters | ours,
                              lambda: time.process_time() - waited.value)
    busiest = [world.max_scalar(seconds[part]) for part in PARTS]
    if world.rank == 0:
        print(json.dumps(busiest))


def simulate(ranks, name, variant, library):
    output = subprocess.check_output(
        ['mpiexec', '-n', ranks, '--oversubscribe', '--allow-run-as-root',
         '--bind-to', 'none', '--mca', 'mpi_yield_when_idle', '1',
         '--mca', 'btl', 'self,vader', '-x', f'LD_PRELOAD={library}',
         sys.executable, __file__, 'rank', name, variant], text=True,
        env=os.environ | {'OMP_NUM_THREADS': '1', 'GPAW_MPI_BACKEND': 'cgpaw'})
    return json.loads(output.splitlines()[-1])


def compare(ranks, name):
    with TemporaryDirectory() as folder:
        compile_stopwatch(library := Path(folder, 'stopwatch.so'))
        seconds = {variant: simulate(ranks, name, variant, library)
                   for variant in ('default', 'ours')}
    whole = sum(seconds['default'])
    print(Table(['', *PARTS, 'all'],
                [[variant, *(f'{each / whole:.2f}' for each in [*parts, sum(parts)])]
                 for variant, parts in seconds.items()]))


if __name__ == '__main__':
    if sys.argv[1] == 'rank':
        as_one_rank(*sys.argv[2:])
    else:
        compare(*sys.argv[1:])
