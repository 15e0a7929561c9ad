"""Electrodes at a set potential, and solvated molecules. Nothing is tuned on them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ase import Atoms
from ase.build import fcc100, fcc111, molecule, mx2

from gpaw_mixers.comparison.job import System
from gpaw_mixers.seam.calculation import implicit_water, solvated_jellium
from gpaw_mixers.suites.building import Suite, covered, plane_waves, real_space, shaken


def _electrode(build: Callable[..., System], slab: Atoms, volts: float, *basis: float,
               **parameters: Any) -> System:
    slab.center(vacuum=5.5, axis=2)
    slab.cell[2, 2] += 4  # for the electrolyte
    return replace(build(slab, *basis, extensions=[solvated_jellium(volts)],
                         **parameters), properties=('forces',))


def _solvated(build: Callable[..., System], name: str, basis: float) -> System:
    return replace(build(shaken(molecule(name, vacuum=3.8), 0.02), basis, smearing=0.01,
                         extensions=[implicit_water()]), properties=('forces',))


ELECTRODES: Suite = {
    'sjm_h_on_pt': lambda: _electrode(
        plane_waves, covered(fcc111('Pt', (1, 1, 3)), 'H', 1.55, 'ontop', 5), 4.4, 320,
        kpts=(4, 4, 1), xc='RPBE'),
    'sjm_br_on_ag': lambda: _electrode(
        plane_waves, covered(fcc100('Ag', (2, 1, 2)), 'Br', 1.9, 'hollow', 5), 4.0, 260,
        kpts=(2, 4, 1)),
    'sjm_zinc_fd': lambda: _electrode(
        real_space, fcc100('Zn', (1, 1, 2), a=3.9), 3.0, 0.22, kpts=(4, 4, 1)),
    'sjm_ptse2_doped': lambda: _electrode(
        plane_waves, mx2('PtSe2', '1T', a=3.75, thickness=2.6), 3.2, 280, smearing=0.05,
        kpts={'size': (4, 4, 1), 'gamma': True}),
    'methanol_in_water': lambda: _solvated(plane_waves, 'CH3OH', 340),
    'ammonia_in_water_fd': lambda: _solvated(real_space, 'NH3', 0.22),
}
