"""Relax a water molecule, with steps that are only as accurate as they need be."""

from ase.build import molecule
from ase.io import read
from ase.optimize import BFGS
from gpaw import GPAW

from gpaw_mixers import Adaptive, Auto, follow_forces

# Begin with an angle that is too wide.
atoms = molecule('H2O')
atoms.set_angle(1, 0, 2, 115)
atoms.center(vacuum=3.5)
atoms.calc = GPAW(mode='fd', h=0.2, xc='PBE', symmetry='off', txt='water.txt',
                  mixer=Auto(), eigensolver=Adaptive())

follow_forces(BFGS(atoms, trajectory='water.traj')).run(fmax=0.05)

# Only the last frame need meet the calculator's own criteria. The others say so.
for frame in read('water.traj', ':'):
    print('loose, by about {force_error} eV/Å'.format(**frame.info)
          if frame.info.get('loose') else 'exact')

print(f'angle: {atoms.get_angle(1, 0, 2):.1f} degrees')
print(f'bond: {atoms.get_distance(0, 1):.3f} Å')
