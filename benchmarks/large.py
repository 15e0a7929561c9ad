"""CPU time and peak memory on a large cell, beside GPAW's defaults. Also under MPI.

Give it 'gga' or 'hybrid', and then 'ours' or 'default': a process has only one peak.
"""

import resource
import sys
import time

from ase.build import bulk
from ase.parallel import parprint
from gpaw import GPAW, PW
from gpaw.mpi import world

from gpaw_mixers import Adaptive, Auto


def doped_nitride():
    atoms = bulk('BN', 'zincblende', 3.62) * 4
    atoms.symbols[0] = 'C'
    atoms.symbols[37] = 'C'
    return atoms, {'mode': PW(300)}


def silicon():
    return bulk('Si') * 2, {'mode': PW(200), 'xc': 'HSE06', 'kpts': (3, 1, 1)}


if __name__ == '__main__':
    atoms, parameters = {'gga': doped_nitride, 'hybrid': silicon}[sys.argv[1]]()
    atoms.rattle(0.03, seed=1)
    ours = {'ours': {'mixer': Auto(), 'eigensolver': Adaptive()}, 'default': {}}
    start = time.process_time()
    atoms.calc = GPAW(**parameters, txt=None, **ours[sys.argv[2]],
                      symmetry={'point_group': False},
                      occupations={'name': 'fermi-dirac', 'width': 0.1})
    energy = atoms.get_potential_energy()
    cpu = world.sum_scalar(time.process_time() - start)
    peak = world.max_scalar(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    parprint(f'{sys.argv[2]}, {world.size} ranks: {energy:.4f} eV in '
             f'{atoms.calc.dft.scf_loop.niter} iterations, {cpu:.0f} CPU seconds, '
             f'{peak:.0f} MB on the fullest rank')
