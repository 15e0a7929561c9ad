"""Silicon's gap with HSE06, from a PBE run."""

from ase.build import bulk
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto, restart

# The mesh holds Gamma and X, which are at or near the band edges. The gap needs the
# first empty band, so five bands must converge.
atoms = bulk('Si')
atoms.calc = GPAW(mode=PW(250), kpts={'size': (4, 4, 4), 'gamma': True}, xc='PBE',
                  nbands=8, convergence={'bands': 5}, txt='pbe.txt',
                  mixer=Auto(), eigensolver=Adaptive())
atoms.get_potential_energy()
highest, lowest = atoms.calc.get_homo_lumo()
print(f'PBE gap: {lowest - highest:.2f} eV')
atoms.calc.write('pbe.gpw')

# The hybrid starts from PBE's density. Adaptive builds exact exchange once an
# iteration, and the run ends only when GPAW's own operator confirms the states.
atoms, calc = restart('pbe.gpw', xc='HSE06', txt='hse.txt')
atoms.get_potential_energy()
highest, lowest = calc.get_homo_lumo()
print(f'HSE06 gap: {lowest - highest:.2f} eV')
