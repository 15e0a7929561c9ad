"""Symmetric systems and given magnetic orders, whose answer must be the default's.

Symmetry hides a level from GPAW's first states in the sheets. In the magnets the
start is not the lowest order, and a run must keep it.
"""

import numpy as np
from ase.build import bulk, graphene

from gpaw_mixers.comparison.job import System
from gpaw_mixers.suites.building import Suite, plane_waves, shaken


def charged_sheet(formula: str, a: float, charge: float, k: int) -> System:
    atoms = graphene(formula, a, vacuum=5)
    atoms.pbc = True
    return plane_waves(atoms, 350, kpts={'size': (k, k, 1), 'gamma': True}, xc='LDA',
                       charge=charge)


def _noncollinear_iron() -> System:
    axis = np.array([1, 2, 2]) / 3
    return plane_waves(bulk('Fe', cubic=True), 300, kpts=(3, 3, 3), xc='LDA',
                       symmetry='off', magmoms=np.outer([2.5, -2.5], axis))


ANSWERS: Suite = {
    'graphene_anion': lambda: charged_sheet('C2', 2.46, -1, 3),
    'graphene_doped': lambda: charged_sheet('C2', 2.46, -0.3, 6),
    'bn_anion': lambda: charged_sheet('BN', 2.5, -1, 3),
    'fe_antiparallel': lambda: plane_waves(bulk('Fe', cubic=True), 350, kpts=(4, 4, 4),
                                           moments=[2.5, -2.5]),
    'fe_anti_rattled': lambda: plane_waves(shaken(bulk('Fe', cubic=True), 0.01), 350,
                                           kpts=(3, 3, 3), moments=[2.5, -2.5]),
    'fe_anti_noncollinear': _noncollinear_iron,
    'co_antiparallel': lambda: plane_waves(bulk('Co'), 350, kpts=(4, 4, 3),
                                           moments=[1.7, -1.7]),
    'feco_antiparallel': lambda: plane_waves(bulk('FeCo', 'cesiumchloride', 2.85), 350,
                                             kpts=(4, 4, 4), moments=[2.5, -1.7]),
    'fe_no_moment': lambda: plane_waves(bulk('Fe'), 350, kpts=(3, 3, 3), moments=0,
                                        spinpol=True),
    'co_no_moment_rattled': lambda: plane_waves(
        shaken(bulk('Co'), 0.02), 350, kpts=(3, 3, 2), moments=0, spinpol=True),
}
