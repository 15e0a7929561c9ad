"""Sequences of geometries, of each kind. Nothing may be tuned on them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from ase import Atoms, units
from ase.build import bulk, fcc100, molecule
from ase.filters import FrechetCellFilter
from ase.md.nptberendsen import NPTBerendsen
from ase.md.verlet import VelocityVerlet

from gpaw_mixers.comparison.job import System, relax
from gpaw_mixers.suites.building import Suite, covered, plane_waves, real_space, shaken

TEMPERATURE = 500  # kelvin
TIME_STEP = 3 * units.fs


def _relax_cell(atoms: Atoms, steps: int) -> None:
    relax(FrechetCellFilter(atoms), steps)


def _expand(atoms: Atoms, steps: int) -> None:
    for _ in range(steps):
        atoms.set_cell(1.01 * atoms.cell, scale_atoms=True)
        atoms.get_potential_energy()


def _displace(atoms: Atoms, steps: int) -> None:
    """As ``Vibrations`` does."""
    rest = atoms.get_positions()
    for step in range(steps):
        atoms.positions = rest
        atoms.positions.flat[step // 2] -= 0.01 * (-1)**step
        atoms.get_forces()


def _heated(atoms: Atoms) -> Atoms:
    spread = np.sqrt(units.kB * TEMPERATURE / atoms.get_masses())[:, None]
    atoms.set_velocities(np.random.default_rng(3).normal(0, spread, (len(atoms), 3)))
    return atoms


def _constant_energy(atoms: Atoms, steps: int) -> None:
    VelocityVerlet(_heated(atoms), TIME_STEP).run(steps)


def _constant_pressure(atoms: Atoms, steps: int) -> None:
    NPTBerendsen(_heated(atoms), TIME_STEP, temperature_K=TEMPERATURE, pressure_au=0.0,
                 taup=100 * units.fs, compressibility_au=1 / (80 * units.GPa)
                 ).run(steps)


def _path(system: System, drive: Callable[[Atoms, int], None], steps: int) -> System:
    parameters = system.parameters | {'symmetry': {'point_group': False}}
    return replace(system, parameters=parameters, drive=drive, ionic_steps=steps)


PATHS: Suite = {
    'relax_n_on_ag': lambda: _path(plane_waves(
        shaken(covered(fcc100('Ag', (2, 1, 2), periodic=True), 'N', 0.9, 'hollow', 4.5),
               0.03), 320, kpts=(2, 4, 1)), relax, 6),
    'relax_formic_acid_fd': lambda: _path(real_space(
        shaken(molecule('HCOOH', vacuum=3), 0.03), 0.21), relax, 6),
    'relax_methylamine_lcao': lambda: _path(real_space(
        shaken(molecule('H3CNH2', vacuum=3), 0.03), 0.22, mode='lcao', basis='dzp'),
        relax, 6),
    'cell_zno': lambda: _path(plane_waves(
        shaken(bulk('ZnO', 'wurtzite', a=3.35, c=5.2), 0.02), 420, kpts=(3, 3, 2)),
        _relax_cell, 6),
    'volume_co': lambda: _path(plane_waves(
        shaken(bulk('Co', a=2.43), 0.01), 380, kpts=(4, 4, 3), moments=1.7),
        _expand, 5),
    'vibrate_ammonia': lambda: _path(plane_waves(
        shaken(molecule('NH3', vacuum=3), 0.01), 380), _displace, 12),
    'md_mgo': lambda: _path(plane_waves(
        bulk('MgO', 'rocksalt', 4.21) * (2, 2, 1), 380, kpts=(1, 1, 2)),
        _constant_energy, 12),
    'md_pd': lambda: _path(plane_waves(
        bulk('Pd', cubic=True), 300, kpts=(2, 2, 2)), _constant_energy, 12),
    'npt_ge': lambda: _path(plane_waves(
        bulk('Ge', cubic=True), 200, kpts=(2, 2, 2)), _constant_pressure, 12),
}
