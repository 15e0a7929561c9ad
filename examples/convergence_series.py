"""Raise the cutoff, and then the k-points, until silicon's energy stands still."""

from ase.build import bulk
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto, restart

# Only the first, cheapest run starts from free atoms.
atoms = bulk('Si')
atoms.calc = GPAW(mode=PW(200), kpts=(4, 4, 4), xc='PBE', txt=None,
                  mixer=Auto(), eigensolver=Adaptive())
energy = atoms.get_potential_energy()

# restart() takes any of GPAW's parameters, keeps the others, and starts from the
# file's density. The file needs no wave functions, so it is small.
series = {'300 eV': {'mode': PW(300)}, '400 eV': {'mode': PW(400)},
          '6 x 6 x 6': {'kpts': (6, 6, 6)}, '8 x 8 x 8': {'kpts': (8, 8, 8)}}
for label, change in series.items():
    atoms.calc.write('si.gpw')
    atoms, calc = restart('si.gpw', **change)
    last, energy = energy, atoms.get_potential_energy()
    print(f'{label}: {1000 * (energy - last) / len(atoms):+.1f} meV per atom, in '
          f'{calc.get_number_of_iterations()} iterations')

print(f'energy: {energy:.3f} eV')
