"""Cells of 30 to 72 atoms, timed with their forces. Nothing may be tuned on them."""

from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.build import bulk, fcc111, molecule

from gpaw_mixers.comparison.job import System
from gpaw_mixers.suites.building import Suite, covered, plane_waves, real_space, shaken


def _with_vacancy(crystal: Atoms) -> Atoms:
    del crystal[1]
    return shaken(crystal, 0.03)


def _methanol() -> Atoms:
    """Twelve molecules, turned at random on a lattice."""
    shape, spacing = (3, 2, 2), 4.3
    liquid = Atoms(cell=spacing * np.array(shape), pbc=True)
    chance = np.random.default_rng(4)
    for site in np.ndindex(*shape):
        one = molecule('CH3OH')
        one.euler_rotate(*chance.uniform(0, 360, 3), center='COP')
        one.center(about=spacing * np.array(site))
        liquid += one
    return liquid


def _with_forces(system: System, *more: str) -> System:
    return replace(system, properties=('forces', *more))


LARGE: Suite = {
    'gan71_stress': lambda: _with_forces(plane_waves(
        _with_vacancy(bulk('GaN', 'wurtzite', a=3.22, c=5.24) * (3, 3, 2)), 340),
        'stress'),
    'o_on_au36_rpbe': lambda: _with_forces(plane_waves(
        shaken(covered(fcc111('Au', (3, 3, 4), periodic=True), 'O', 1.2, 'fcc', 4.5),
               0.02), 300, xc='RPBE')),
    'methanol72_beef': lambda: _with_forces(plane_waves(
        _methanol(), 380, smearing=0.01, xc='BEEF-vdW')),
    'cobalt31': lambda: _with_forces(plane_waves(
        _with_vacancy(bulk('Co', 'fcc', 3.54, cubic=True) * 2), 340, moments=1.7)),
    'al63_kpts': lambda: _with_forces(plane_waves(
        _with_vacancy(bulk('Al') * 4), 200, kpts=(2, 2, 1))),
    'sic64_lcao': lambda: _with_forces(real_space(
        shaken(bulk('SiC', 'zincblende', 4.38, cubic=True) * 2, 0.03), 0.22,
        mode='lcao', basis='dzp', xc='PBE')),
}
