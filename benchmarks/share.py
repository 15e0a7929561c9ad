"""The mixer's share of an SCF run and its memory, on systems of the suite."""

import sys

from measuring import profile

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.suites.systems import SYSTEMS

NAMES = ['ch4', 'mgo', 'fe', 'pt001', 'nio_u', 'au_slab_lcao']

if __name__ == '__main__':
    print("system, Auto's share of the time, the same with Adaptive, its memory "
          "over the default's")
    for name in sys.argv[1:] or NAMES:
        system = SYSTEMS[name]()
        share, ours, _ = profile(system.atoms, Auto(), **system.parameters)
        beside_ours, *_ = profile(system.atoms, Auto(), eigensolver=Adaptive(),
                                  **system.parameters)
        _, theirs, _ = profile(system.atoms, {}, maxiter=3, **system.parameters)
        print(f'{name:14} {share:6.1%} {beside_ours:6.1%} {ours / theirs:6.2f}',
              flush=True)
