"""Relaxations that work without ``run --follow-forces``, and must do so with it."""

import numpy as np
import quick_gpaw  # noqa: F401
import relaxing
from ase.build import bulk
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator
from ase.calculators.morse import MorsePotential
from ase.mep import NEB
from ase.optimize import BFGS, LBFGS
from ase.optimize.basin import BasinHopping
from relaxing import FMAX, assert_exact, attach, silicon


class OwnOptimiser(BFGS):
    pass


class Wrapper(Calculator):
    implemented_properties = ['energy', 'forces']

    def calculate(self, atoms, *arguments):
        super().calculate(atoms)
        self.results = {name: self.inner.get_property(name, atoms)
                        for name in self.implemented_properties}


images = [bulk('Cu') * 2 for _ in range(4)]
for number, image in enumerate(images):
    image.positions[0, 0] += 0.1 * number
    image.calc = EMT()
assert LBFGS(images[0]).run(0.05)
BFGS(NEB(images, method='improvedtangent')).run(0.05, 2)

atoms = attach(silicon(), None)
assert LBFGS(atoms, trajectory='steps.traj').run(FMAX)
assert_exact(atoms, silicon())
np.random.seed(0)
hopping = BasinHopping(atoms, temperature=0.1, dr=0.05, optimizer=BFGS, fmax=0.1,
                       adjust_cm=False)
hopping.run(1)
assert_exact(atoms, silicon())

atoms = attach(silicon(), None)
atoms.calc = SumCalculator([atoms.calc, MorsePotential(epsilon=0.1, r0=2.5, rho0=3)])
assert BFGS(atoms, trajectory='sum.traj').run(FMAX)

band = relaxing.band(lambda system: attach(system, None), allow_shared_calculator=True)
band.images[2].calc = band.images[1].calc
for _ in range(2):  # the terminal says it once
    BFGS(band).run(FMAX, 0)
OwnOptimiser(attach(silicon(), None)).run(FMAX, 1)
BFGS(attach(silicon(), None, legacy_gpaw=True)).run(FMAX, 1)
atoms, wrapper = attach(silicon(), None), Wrapper()
wrapper.inner, atoms.calc = atoms.calc, wrapper
BFGS(atoms).run(FMAX, 1)
