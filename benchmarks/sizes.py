"""Each part's CPU time, and the peak memory, from 16 to 250 atoms of silicon.

It prints a line of JSON for each run, from which ``pictures.py sizes FILE`` draws.
"""

import json
import resource
from concurrent.futures import ProcessPoolExecutor

from ase.build import bulk
from ase.units import Ha
from gpaw import PW
from measuring import parts_of_run

REPEATS = [2, 3, 4, 5]


def run(variant, repeat):
    from gpaw_mixers import Adaptive, Auto

    atoms = bulk('Si') * repeat
    atoms.rattle(0.03, seed=1)
    ours = {'mixer': Auto(), 'eigensolver': Adaptive()} if variant == 'ours' else {}
    seconds, calc = parts_of_run(atoms, {
        'mode': PW(200), 'xc': 'PBE', 'symmetry': {'point_group': False},
        'occupations': {'name': 'fermi-dirac', 'width': 0.1}, **ours})
    return {'variant': variant, 'atoms': len(atoms), 'seconds': seconds,
            'megabytes': resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
            'iterations': calc.dft.scf_loop.niter,
            'energy': calc.dft.energies.total_extrapolated * Ha}


if __name__ == '__main__':
    # A process has only one peak of memory, so each run gets its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for variant in ('default', 'ours'):
            for repeat in REPEATS:
                result = pool.submit(run, variant, repeat).result()
                print(json.dumps(result), flush=True)
