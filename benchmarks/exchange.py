"""NiO's exchange constants, and the time beside a plain loop with GPAW's defaults."""

import time

from ase.build import bulk
from gpaw import GPAW, PW

from gpaw_mixers import order_energies

if __name__ == '__main__':
    atoms = bulk('NiO', 'rocksalt', 4.17) * (2, 2, 1)
    atoms.set_initial_magnetic_moments([2, 0] * 4)
    parameters = {'mode': PW(500), 'xc': 'PBE', 'setups': {'Ni': ':d,6.0'},
                  'kpts': {'size': (2, 2, 4), 'gamma': True}}
    start = time.process_time()
    orders = order_energies(atoms, progress=False, **parameters)
    ours = time.process_time() - start
    print(orders, orders.exchange(), sep='\n\n', flush=True)

    for state in orders:
        atoms.set_initial_magnetic_moments(state.order)
        atoms.calc = GPAW(txt=None, **parameters)
        print(f'plain loop: {atoms.get_potential_energy():.5f} eV')
    print(f'time over that loop: {ours / (time.process_time() - start - ours):.2f}')
