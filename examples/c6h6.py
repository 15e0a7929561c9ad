"""Benzene: model 4 of Baarman, Eirola and Havu, J. Chem. Phys. 134, 134109 (2011).

Their setting: a grid spacing of 0.18 Å, and Broyden's method with 10 steps of history,
beta = 0.8 and sigma = 0.25.
Their result: 36 iterations, where Pulay's method with its defaults takes 25.
The paper names no functional, box or smearing, so those are our choice.
The grid here is coarse, unless you pass --paper.
"""

import sys

from ase.build import molecule
from ase.units import Ha
from gpaw import GPAW

from gpaw_mixers import Broyden2

atoms = molecule('C6H6', vacuum=3)
electrons = 30  # the paper's criteria are totals, and GPAW's are per valence electron

atoms.calc = GPAW(
    mode='fd',
    mixer=Broyden2(history=10, beta=0.8, sigma=0.25, metric='plain'),
    h=0.18 if '--paper' in sys.argv else 0.25,
    occupations={'name': 'fermi-dirac', 'width': 0.1},
    convergence={'density': 1e-4 / electrons,
                 'energy': 1e-3 * len(atoms) / electrons,
                 'eigenstates': 1e-9 * Ha**2 / electrons},
    txt='c6h6.txt')

energy = atoms.get_potential_energy()
print(f'{energy:.3f} eV after {atoms.calc.get_number_of_iterations()} iterations')
