"""Share, memory per rank and collectives, from 12 to 108 atoms. Run under MPI."""

import sys
from unittest.mock import patch

from ase.build import bulk
from ase.parallel import parprint
from gpaw import PW
from gpaw.mpi import world
from measuring import profile

from gpaw_mixers import Auto, Broyden2
from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.system.bands import Bands

# Atoms: cells, and the iterations after which a run is cut short
SIZES = {12: ((3, 1, 1), 50), 32: ((2, 2, 2), 7), 108: ((3, 3, 3), 7)}


def counting(owner, name):
    return patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


if __name__ == '__main__':
    parprint('ranks, atoms, mixer, share, MB per rank, collectives a step')
    for count in sys.argv[1:] or SIZES:
        repeat, maxiter = SIZES[int(count)]
        cell = bulk('Al', a=3.9, cubic=True)
        cell.symbols[0] = 'Ni'
        atoms = cell.repeat(repeat)
        atoms.rattle(0.03, seed=1)
        for mixer in (Auto(), Broyden2()):
            with (counting(Decomposition, 'total') as a,
                  counting(Decomposition, 'agree') as b,
                  counting(Bands, 'total') as c):
                share, size, steps = profile(atoms, mixer, mode=PW(200),
                                             maxiter=maxiter, symmetry='off')
            calls = (a.call_count + b.call_count + c.call_count) / steps
            parprint(f'{world.size} {len(atoms):4} {type(mixer).__name__:9}'
                     f'{share:6.1%} {world.max_scalar(size / 1e6):7.1f} {calls:5.0f}',
                     flush=True)
