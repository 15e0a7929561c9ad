"""Small systems with open d and f shells: soft modes, and rival states.

``Auto`` was tuned on ``HARD``, and on samples with other seeds than ``SAMPLE``'s.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.data import atomic_numbers, covalent_radii

from gpaw_mixers.comparison.job import System
from gpaw_mixers.seam.calculation import benchmark_structure
from gpaw_mixers.suites.building import (Suite, boxed, layered_oxide, lone_atom,
                                         on_the_diagonal, plane_waves, real_space,
                                         shaken)

TIME_REVERSAL_ONLY = {'point_group': False}
TETRAHEDRON = np.array([(0, 0, 0), (1, 1, 1), (1, -1, -1), (-1, 1, -1),
                        (-1, -1, 1)]) / np.sqrt(3)

# The unpaired electrons of the divalent d ions, and of the trivalent f ions
D_METALS = {'Ti': 2, 'V': 3, 'Cr': 4, 'Mn': 5, 'Fe': 4, 'Co': 3, 'Ni': 2, 'Cu': 1}
F_METALS = {'Ce': 1, 'Pr': 2, 'Nd': 3, 'Sm': 5, 'Tb': 6, 'Dy': 5, 'Ho': 4, 'Er': 3}


class Draw:
    """The random choices of one system."""

    def __init__(self, seed: int, index: int, metals: dict[str, int]) -> None:
        self.rng = rng = np.random.default_rng([seed, index])
        self.metal = self.one_of(*metals)
        self.moment = metals[self.metal]
        self.distortion = rng.uniform(0.005, 0.05)
        self.parameters: dict[str, Any] = {
            'smearing': self.one_of(0.02, 0.05, 0.1), 'xc': self.one_of('LDA', 'PBE'),
            'symmetry': TIME_REVERSAL_ONLY}
        if rng.random() < 0.75:
            shell, u = 'd' if metals is D_METALS else 'f', rng.uniform(2, 6)
            self.parameters['setups'] = {self.metal: f':{shell},{u:.1f}'}

    def one_of(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def distorted(self, atoms: Atoms) -> Atoms:
        if atoms.pbc.all():
            strain = self.rng.normal(0, self.distortion / 5, (3, 3))
            atoms.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
        return shaken(atoms, self.distortion, int(self.rng.integers(2**31)))


def _radius(symbol: str) -> float:
    return float(covalent_radii[atomic_numbers[symbol]])


def _rock_salt(draw: Draw) -> System:
    anion = draw.one_of('N', 'O', 'S')
    edge = (4.3 if draw.metal in D_METALS else 4.95) + 0.75 * (anion == 'S')
    return plane_waves(draw.distorted(bulk(draw.metal + anion, 'rocksalt', edge)), 300,
                       kpts=(2, 2, 2), moments=[draw.moment, 0], **draw.parameters)


def _antiferromagnet(draw: Draw) -> System:
    return plane_waves(draw.distorted(layered_oxide(draw.metal, 4.3)), 300,
                       kpts=(2, 2, 1), moments=[draw.moment, -draw.moment, 0, 0],
                       **draw.parameters)


def _intermetallic(draw: Draw) -> System:
    atoms = bulk(draw.metal + draw.one_of('Al', 'Cu', 'Zn'), 'cesiumchloride', 3.6)
    return plane_waves(draw.distorted(atoms), 300, kpts=(2, 2, 2),
                       moments=[draw.moment, 0], **draw.parameters)


def _atom(draw: Draw) -> System:
    return plane_waves(draw.distorted(lone_atom(draw.metal, 5.5)), 300,
                       moments=draw.moment, **draw.parameters)


def _dihalide(draw: Draw) -> System:
    halogen, angle = draw.one_of('F', 'Cl'), draw.rng.uniform(1.1, np.pi / 2)
    x, z = (1.15 + _radius(halogen)) * np.array([np.sin(angle), np.cos(angle)])
    atoms = boxed(f'{draw.metal}{halogen}2', [(0, 0, 0), (x, 0, z), (-x, 0, z)], 2.3,
                  pbc=True)
    return plane_waves(draw.distorted(atoms), 300, moments=[draw.moment, 0, 0],
                       **draw.parameters)


def _complex(draw: Draw) -> System:
    atoms = boxed(f'{draw.metal}Cl4', 2.27 * TETRAHEDRON, 2.3)
    return real_space(draw.distorted(atoms), 0.25, mode='lcao', basis={'Cl': 'dzp'},
                      charge=-2, moments=[draw.moment, 0, 0, 0, 0], **draw.parameters)


KINDS: dict[str, tuple[Callable[[Draw], System], dict[str, int]]] = {
    'd_salt': (_rock_salt, D_METALS), 'f_salt': (_rock_salt, F_METALS),
    'oxide': (_antiferromagnet, D_METALS), 'alloy': (_intermetallic, F_METALS),
    'atom': (_atom, D_METALS), 'halide': (_dihalide, D_METALS),
    'complex': (_complex, D_METALS)}


def sample(seed: int, count: int) -> Suite:
    """The kinds take turns. The element, +U, smearing and distortion are random."""
    def make(kind: str, index: int) -> System:
        build, metals = KINDS[kind]
        return build(Draw(seed, index, metals))

    kinds = np.resize(list(KINDS), count).tolist()
    return {f'{kind}_{i // len(KINDS) + 1}': partial(make, kind, i)
            for i, kind in enumerate(kinds)}


HARD: Suite = {
    'ceo2_electron_u': lambda: plane_waves(
        shaken(bulk('CeO2', 'fluorite', 5.5), 0.02), 350, smearing=0.05, charge=-1,
        moments=[1, 0, 0], setups={'Ce': ':f,5.0'}),
    'tio_u': lambda: plane_waves(
        shaken(bulk('TiO', 'rocksalt', 4.3), 0.02), 300, kpts=(2, 2, 2), smearing=0.05,
        moments=[2, 0], setups={'Ti': ':d,5.0'}),
    'feo_distorted_u': lambda: plane_waves(
        shaken(on_the_diagonal('Fe2O2', 4.33 / 2 * (1 + np.eye(3))), 0.01, seed=2),
        350, kpts=(2, 2, 2), smearing=0.05,
        moments=[4, -4, 0, 0], setups={'Fe': ':d,4.5'}, symmetry=TIME_REVERSAL_ONLY),
    'feo_fixed_moment_u': lambda: plane_waves(
        bulk('FeO', 'rocksalt', 4.33), 350, kpts={'size': (2, 2, 2), 'gamma': True},
        moments=[4, 0], setups={'Fe': ':d,4.5'}, symmetry=TIME_REVERSAL_ONLY,
        occupations={'name': 'fermi-dirac', 'width': 0.05, 'fixmagmom': True}),
    'ndco_u': lambda: plane_waves(
        bulk('NdCo', 'cesiumchloride', 3.6), 350, kpts=(2, 2, 2), moments=[3, -1],
        setups={'Nd': ':f,6.0'}),
    'erge': lambda: plane_waves(benchmark_structure('ErGe-2M'), 340,
                                kpts={'density': 1.8}),
    'fecl4_dianion_lcao': lambda: real_space(
        shaken(boxed('FeCl4', 1.33 * np.sqrt(3) * TETRAHEDRON, 2.5), 0.02), 0.24,
        xc='PBE', smearing=0.01, mode='lcao', basis={'Cl': 'dzp'}, charge=-2,
        moments=[4, 0, 0, 0, 0]),
    'lif_stretched': lambda: plane_waves(
        boxed('LiF', [(0, 0, 0), (0, 0, 5)], 2.5, pbc=True), 300, smearing=0.01,
        moments=[0.5, -0.5]),
}

SAMPLE = sample(seed=2026, count=42)
