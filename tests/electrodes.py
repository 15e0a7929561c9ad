"""Small electrodes, and what GPAW's own potentiostat makes of them."""

import numpy as np
from ase import Atoms
from ase.build import diamond111, fcc100, graphene
from defaults import remembered
from gpaw.extensions.electrochemistry import SJM
from small_systems import SMEARED, attach, pw

import gpaw_mixers as gm

OURS = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}
LCAO = {'mode': 'lcao', 'basis': 'sz(dzp)', 'gpts': (8, 8, 56)}


def immersed(slab, **parameters):
    slab.pbc = [True, True, False]
    slab.center(vacuum=5, axis=2)
    slab.cell[2, 2] += 4
    return slab, {'mode': pw(130), 'kpts': (2, 2, 1), 'occupations': SMEARED,
                  **parameters}


def aluminium(shift=0.0, **parameters):
    slab = fcc100('Al', (1, 1, 2))
    slab.positions[1] += shift * np.array([1, 0.6, 0.8])
    return immersed(slab, **parameters)


def carbon_sheet():
    return immersed(graphene(), mode=pw(220), kpts={'size': (3, 3, 1), 'gamma': True},
                    occupations={**SMEARED, 'width': 0.05})


def silicon_sheet():
    slab = diamond111('Si', (1, 1, 2))
    slab += Atoms('H2', slab.positions + [[0, 0, -1.5], [0, 0, 1.5]])
    return immersed(slab, kpts=(1, 1, 1), occupations={**SMEARED, 'width': 0.07})


def charged(system, control, **solvers):
    sjm = SJM(control)
    return attach(system, **{'mixer': None} | solvers, extensions=[sjm]), sjm


def results(atoms, sjm):
    return {'energy': atoms.get_potential_energy(), 'forces': atoms.get_forces(),
            'excess': sjm.excess_electrons, 'moment': atoms.get_magnetic_moment()}


def _by_default(system, control):
    return results(*charged(system, control))


def by_default(system, target):
    """With a tolerance so tight that the results can be compared."""
    return remembered(_by_default, system, {'target_potential': target, 'tol': 2e-4,
                                            'max_iters': 30})


def assert_same(found, expected):
    for name, tolerance in [('energy', 2e-4), ('forces', 1e-3), ('excess', 1e-4),
                            ('moment', 5e-3)]:
        np.testing.assert_allclose(found[name], expected[name], atol=tolerance,
                                   err_msg=name)
