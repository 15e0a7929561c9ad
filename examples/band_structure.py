"""Silicon's band structure, with its indirect gap."""

from ase.build import bulk
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto

# First the density, on a mesh.
atoms = bulk('Si')
atoms.calc = GPAW(mode=PW(300), kpts=(6, 6, 6), xc='PBE', txt='si.txt',
                  mixer=Auto(), eigensolver=Adaptive())
atoms.get_potential_energy()

# Then the levels along a path. fixed_density() keeps Adaptive, which finishes each
# k-point in one visit and starts the next one from it. Name the bands that you need,
# and calculate a few more: the highest are never accurate.
bands = atoms.calc.fixed_density(
    kpts={'path': 'LGXWK', 'npoints': 50}, symmetry='off',
    nbands=12, convergence={'bands': 8}, txt='bands.txt').band_structure()

# Silicon has four occupied bands.
levels = bands.energies[0]
top = levels[:, 3].max()
print(f'gap: {levels[:, 4].min() - top:.2f} eV')
bands.plot(emin=top - 13, emax=top + 5, filename='bands.png')
