"""Everyday systems: adsorbates, oxides, defects, molecules and clusters.

``Adaptive`` and the bands' response were tuned on ``EVERYDAY``. Nothing may be
tuned on ``UNSEEN``: the headline figures come from it.
"""

from functools import partial

from ase import Atoms
from ase.build import bulk, fcc100, fcc111, molecule
from ase.cluster import Octahedron
from ase.spacegroup import crystal

from gpaw_mixers.comparison.job import System
from gpaw_mixers.seam.calculation import benchmark_structure
from gpaw_mixers.suites.building import (Suite, boxed, covered, plane_waves, real_space,
                                         shaken)


def _of_gpaw(*names: str) -> Suite:
    """From GPAW's own benchmark, with a lower cutoff and fewer k-points."""
    def make(name: str) -> System:
        return plane_waves(benchmark_structure(name), 340, kpts={'density': 1.8})

    return {name: partial(make, name) for name in names}


def _with_vacancy(atoms: Atoms, index: int) -> Atoms:
    del atoms[index]
    return shaken(atoms, 0.03)


def _upright(symbols: str, bond: float) -> Atoms:
    return Atoms(symbols, [(0, 0, 0), (0, 0, bond)])


def _carbon_monoxide_on_palladium() -> Atoms:
    slab = fcc111('Pd', (2, 1, 3))
    adsorbate = molecule('CO')
    adsorbate.positions += slab.positions[-2] + (0, 0, 1.9) - adsorbate.positions[1]
    slab += adsorbate
    slab.center(vacuum=4.5, axis=2)
    return slab


def _antisite() -> Atoms:
    atoms = bulk('GaAs', 'zincblende', 5.7) * 2
    atoms.symbols[0] = 'As'
    return shaken(atoms, 0.03)


EVERYDAY: Suite = {
    **_of_gpaw('VI2-2M', 'MnVS2-2M', 'Mn2O2-3M', 'Bi2Se3-3', 'LiC8-3', 'Fe8-3M',
               'CrSi2As4-2M'),
    'o_on_cu111': lambda: plane_waves(
        shaken(covered(fcc111('Cu', (2, 2, 3), periodic=True), 'O', 1.3, 'fcc', 5),
               0.03), 400, kpts=(2, 2, 1)),
    'si63_vacancy': lambda: plane_waves(
        _with_vacancy(bulk('Si', cubic=True) * 2, 0), 250, xc='LDA'),
    'c60_fd': lambda: real_space(shaken(molecule('C60', vacuum=3), 0.01), 0.24),
    'co_on_pd_fd': lambda: real_space(
        shaken(_carbon_monoxide_on_palladium(), 0.02), 0.21, kpts=(2, 2, 1)),
}

UNSEEN: Suite = {
    **_of_gpaw('Ti2Br6-3', 'PtLi2O6-2M'),
    'oh_on_pt111': lambda: plane_waves(
        shaken(covered(fcc111('Pt', (2, 1, 3), periodic=True), _upright('OH', 0.98),
                       1.6, 'bridge', 5), 0.03), 380, kpts=(2, 4, 1)),
    'n_on_ni100': lambda: plane_waves(
        shaken(covered(fcc100('Ni', (2, 1, 3), periodic=True), 'N', 0.7, 'hollow', 5),
               0.03), 350, kpts=(2, 4, 1), moments=[0.7] * 6 + [0]),
    'rutile': lambda: plane_waves(
        shaken(crystal(['Ti', 'O'], [(0, 0, 0), (0.305, 0.305, 0)], spacegroup=136,
                       cellpar=[4.6, 4.6, 2.96, 90, 90, 90]), 0.03),
        450, kpts=(3, 3, 4)),
    'mgo31_vacancy': lambda: plane_waves(
        _with_vacancy(bulk('MgO', 'rocksalt', 4.21, cubic=True) * (2, 2, 1), 1), 380),
    'gaas_antisite': lambda: plane_waves(_antisite(), 260, kpts=(2, 2, 2)),
    'pyridine_fd': lambda: real_space(
        shaken(molecule('C5H5N', vacuum=3.5), 0.02), 0.2, xc='PBE'),
    'acetamide_fd': lambda: real_space(
        shaken(molecule('CH3CONH2', vacuum=3.5), 0.02), 0.19),
    'cu6_fd': lambda: real_space(
        shaken(boxed('Cu6', Octahedron('Cu', 2).positions, 3.5), 0.05), 0.2, xc='PBE'),
}
