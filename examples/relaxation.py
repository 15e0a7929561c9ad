"""Relax a water molecule, and watch each step get cheaper."""

from ase.build import molecule
from ase.optimize import BFGS
from gpaw import GPAW

from gpaw_mixers import Adaptive, Auto

# Begin with an angle that is too wide.
atoms = molecule('H2O')
atoms.set_angle(1, 0, 2, 115)
atoms.center(vacuum=3.5)

# The mixer and the eigensolver are the only lines that differ from a plain script.
atoms.calc = GPAW(mode='fd', h=0.2, xc='PBE', symmetry='off', txt='water.txt',
                  mixer=Auto(), eigensolver=Adaptive())

# After a move, both predict the new density and wave functions from the last steps.
# So the later geometries need fewer iterations than the first.
for step, _ in enumerate(BFGS(atoms, logfile=None).irun(fmax=0.05)):
    print(f'step {step}: {atoms.calc.get_number_of_iterations()} iterations')

print(f'angle: {atoms.get_angle(1, 0, 2):.1f} degrees')
print(f'bond: {atoms.get_distance(0, 1):.3f} Å')
