"""Whole relaxations, from the first run to the last. Nothing may be tuned on them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ase import Atoms
from ase.build import bulk, fcc100, fcc111, molecule
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS, LBFGS, QuasiNewton

from gpaw_mixers.comparison.job import System
from gpaw_mixers.suites.building import Suite, covered, plane_waves, real_space, shaken

HYDROXYL = Atoms('OH', [(0, 0, 0), (0.3, 0.4, 0.85)])


def _relaxed(system: System, optimiser: Callable[..., Any]) -> System:
    return replace(system, optimiser=optimiser,
                   parameters=system.parameters | {'symmetry': {'point_group': False}})


def _with_cell(atoms: Atoms, **keywords: Any) -> Any:
    return BFGS(FrechetCellFilter(atoms), **keywords)


def _held(slab: Atoms, count: int) -> Atoms:
    shaken(slab, 0.04).set_constraint(FixAtoms(range(count)))
    return slab


def _boron_in_iron() -> Atoms:
    crystal = bulk('Fe', a=2.95, cubic=True) * (1, 1, 2)
    crystal.symbols[1] = 'B'
    return shaken(crystal, 0.06)


RELAXATIONS: Suite = {
    'min_s_on_au': lambda: _relaxed(plane_waves(
        _held(covered(fcc111('Au', (2, 1, 2), periodic=True), 'S', 1.7, 'fcc', 4.5), 2),
        280, kpts=(2, 3, 1)), BFGS),
    'min_oh_on_al': lambda: _relaxed(plane_waves(
        _held(covered(fcc100('Al', (2, 1, 2)), HYDROXYL, 1.3, 'bridge', 5), 2),
        340, kpts=(2, 3, 1), xc='RPBE', poissonsolver={'dipolelayer': 'xy'}), BFGS),
    'min_b_in_fe': lambda: _relaxed(plane_waves(
        _boron_in_iron(), 340, kpts=(3, 3, 1), moments=[2.4, 0, 2.4, 2.4]), LBFGS),
    'min_cell_sic': lambda: _relaxed(plane_waves(
        shaken(bulk('SiC', 'wurtzite', a=3.16, c=4.95), 0.03), 450, kpts=(3, 3, 2),
        gpts=(18, 18, 30)), _with_cell),
    'min_methanol_fd': lambda: _relaxed(real_space(
        shaken(molecule('CH3OH', vacuum=3), 0.04), 0.19), QuasiNewton),
    'min_furan_lcao': lambda: _relaxed(real_space(
        shaken(molecule('C4H4O', vacuum=3.5), 0.04), 0.2, mode='lcao', basis='dzp',
        xc='PBE'), LBFGS),
}
