"""The charge of an aluminium electrode against its potential, and its capacitance."""

import matplotlib.pyplot as plt
import numpy as np
from ase.build import fcc111
from ase.units import _e
from gpaw import GPAW, PW
from gpaw.extensions.electrochemistry import SJM

from gpaw_mixers import Adaptive, Auto

# The electrolyte needs room above the slab.
slab = fcc111('Al', (1, 1, 3), vacuum=6)
slab.cell[2, 2] += 4
area = slab.cell.area(2) * 1e-16  # cm²

potentials = [4.4, 4.0, 3.6, 3.2]  # V, on the vacuum's scale
sjm = SJM({'target_potential': potentials[0]})
slab.calc = GPAW(mode=PW(200), xc='PBE', kpts=(6, 6, 1), txt='electrode.txt',
                 extensions=[sjm], mixer=Auto(), eigensolver=Adaptive())

# Each potential takes one SCF run, which finds the charge too.
charges = []
for potential in potentials:
    sjm.change({'target_potential': potential})
    slab.get_potential_energy()
    charges.append(-1e6 * _e * sjm.excess_electrons / area)

print(f'capacitance: {np.polyfit(potentials, charges, 1)[0]:.1f} μF/cm²')
plt.plot(potentials, charges, 'o-')
plt.xlabel('electrode potential (V)')
plt.ylabel('surface charge (μC/cm²)')
plt.savefig('charging_curve.png')
