"""The lattice constant and the bulk modulus of aluminium."""

import numpy as np
from ase.build import bulk
from ase.eos import EquationOfState
from ase.units import GPa
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto

atoms = bulk('Al')
atoms.calc = GPAW(mode=PW(300), kpts=(10, 10, 10), xc='PBE', txt='al.txt',
                  mixer=Auto(), eigensolver=Adaptive())

volumes, energies = [], []
for a in np.linspace(3.95, 4.15, 5):
    atoms.set_cell(bulk('Al', a=a).cell, scale_atoms=True)
    volumes.append(atoms.get_volume())
    energies.append(atoms.get_potential_energy())
    print(f'a = {a:.2f} Å: {atoms.calc.get_number_of_iterations()} iterations')

volume, _, modulus = EquationOfState(volumes, energies).fit()
print(f'lattice constant: {(4 * volume)**(1 / 3):.3f} Å')
print(f'bulk modulus: {modulus / GPa:.0f} GPa')
