"""Small relaxations, and what GPAW's defaults make of them."""

import ase.filters
import ase.optimize
import numpy as np
import small_systems as systems
from ase import Atoms
from ase.build import bulk
from ase.constraints import FixAtoms
from ase.mep import NEB
from defaults import remembered
from small_systems import SMEARED, attach, pw

import gpaw_mixers as gm

FMAX = 0.03
UNSYMMETRIC = {'symmetry': {'point_group': False}}
OF_BAND = {'mode': pw(120), 'occupations': {**SMEARED, 'width': 0.3}, **UNSYMMETRIC}


def ours(system, **extra):
    return attach(system, gm.Auto(), **{'eigensolver': gm.Adaptive()} | extra)


def silicon(**parameters):
    atoms = bulk('Si')
    atoms.positions[1] += [0.09, 0.03, -0.05]
    return atoms, {'mode': pw(110), 'kpts': (2, 1, 1), **UNSYMMETRIC, **parameters}


def water(**parameters):
    return systems.shaken(systems.water(**UNSYMMETRIC | parameters))


def alloy(**parameters):
    atoms = Atoms('FeCo', scaled_positions=[(0, 0, 0), (0.46, 0.52, 0.5)],
                  cell=[2.8] * 3, pbc=True, magmoms=[2.6, 1.7])
    return atoms, {'mode': pw(280), 'kpts': (2, 2, 2), **UNSYMMETRIC,
                   'occupations': {**SMEARED, 'width': 0.25}, **parameters}


def band(make, **keywords):
    """A hydrogen atom passes between two others."""
    return NEB([make((Atoms('H3', [(0, 2, 2), (x, 2.1, 2), (2.7, 2, 2)],
                            cell=[5.4, 3.5, 3.5], pbc=True,
                            constraint=FixAtoms([0, 2])), OF_BAND))
                for x in (0.85, 1.1, 1.45, 1.85)], method='improvedtangent', **keywords)


def optimiser(atoms, method='BFGS', moving=None, **keywords):
    return getattr(ase.optimize, method)(
        getattr(ase.filters, moving)(atoms) if moving else atoms, logfile=None,
        **keywords)


def _plain_relaxation(system, method, moving):
    plain = optimiser(atoms := attach(system, None), method, moving)
    assert plain.run(FMAX, 60)
    return {'energy': atoms.get_potential_energy(), 'steps': plain.nsteps,
            'moments': atoms.get_magnetic_moments()}


def plain_relaxation(system, method='BFGS', moving=None):
    return remembered(_plain_relaxation, system, method, moving)


def count_iterations(atoms):
    """A list that gains an entry in each iteration."""
    seen = []
    atoms.calc.hooks['scf_step'] = lambda context: seen.append(context.niter)
    return seen


def assert_exact(atoms, system, with_stress=False):
    """Its results are there, and are those of a fresh calculator."""
    assert type(atoms.calc).__name__ == 'ASECalculator' and 'loose' not in atoms.info
    results, fresh = atoms.calc.results, ours((atoms, system[1]))
    assert abs(results['energy'] - fresh.get_potential_energy()) < 2e-5 * len(atoms)
    np.testing.assert_allclose(results['forces'], fresh.get_forces(False), atol=5e-4)
    if with_stress:
        np.testing.assert_allclose(results['stress'], fresh.get_stress(), atol=2e-5)
