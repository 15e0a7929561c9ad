"""Co3: model 6 of Baarman, Eirola and Havu, J. Chem. Phys. 134, 134109 (2011).

Their setting: a grid spacing of 0.15 Å, and Broyden's method with 10 steps of history,
beta = 0.8 and sigma = 0.25.
Their result: 205 iterations, where Pulay's method with its defaults fails.
The paper names no functional, box or smearing, so those are our choice.
The grid here is coarse, unless you pass --paper.
"""

import sys

from ase import Atoms
from ase.units import Ha
from gpaw import GPAW

from gpaw_mixers import Broyden2

bond = 2.03453544
atoms = Atoms('Co3', [(0, 0, -bond), (0, 0, 0), (0, 0, bond)], magmoms=[3, 3, 3])
atoms.center(vacuum=3.5)
electrons = 27  # the paper's criteria are totals, and GPAW's are per valence electron

atoms.calc = GPAW(
    mode='fd',
    mixer=Broyden2(history=10, beta=0.8, sigma=0.25, metric='plain'),
    h=0.15 if '--paper' in sys.argv else 0.22,
    occupations={'name': 'fermi-dirac', 'width': 0.05},
    convergence={'density': 1e-4 / electrons,
                 'energy': 1e-3 * len(atoms) / electrons,
                 'eigenstates': 1e-9 * Ha**2 / electrons},
    txt='co3.txt')

energy = atoms.get_potential_energy()
print(f'{energy:.3f} eV after {atoms.calc.get_number_of_iterations()} iterations')
print(f'moment: {atoms.get_magnetic_moment():.2f}')
