"""The suites of ``gpaw-mixers benchmark``.

``Auto``'s constants were chosen on ``tuning``, ``varied``, ``relax``, ``everyday``,
``hard`` and ``answers``. Do not tune on the others: they stand for users' systems.
"""

from dataclasses import replace

from ase import Atoms
from ase.build import (bcc100, bcc110, bulk, fcc100, fcc111, graphene_nanoribbon,
                       hcp0001, molecule, mx2)
from ase.cluster import Icosahedron

from gpaw_mixers.comparison.job import System
from gpaw_mixers.suites.answers import ANSWERS
from gpaw_mixers.suites.building import (Suite, boxed, chain, covered, heusler,
                                         layered_oxide, lone_atom, plane_waves,
                                         real_space, shaken, star, supercell)
from gpaw_mixers.suites.electrodes import ELECTRODES
from gpaw_mixers.suites.everyday import EVERYDAY, UNSEEN
from gpaw_mixers.suites.hybrids import HYBRIDS
from gpaw_mixers.suites.large import LARGE
from gpaw_mixers.suites.open_shells import HARD, SAMPLE
from gpaw_mixers.suites.paths import PATHS
from gpaw_mixers.suites.relaxations import RELAXATIONS
from gpaw_mixers.suites.studies import ATOMIC_ORBITALS, HIGH_CUTOFF, META_GGA

SURFACE = (4, 4, 1)
CENTRED = {'size': (4, 4, 4), 'gamma': True}
DIPOLE = {'dipolelayer': 'xy'}


def aluminium_slab(layers: int) -> System:
    slab = fcc100('Al', (1, 1, layers), vacuum=10, periodic=True)
    return plane_waves(shaken(slab, 0.02), 200, kpts=SURFACE)


def hydrogen_on_aluminium(h: float) -> System:
    return real_space(covered(fcc111('Al', (1, 1, 6)), 'H', 1.6, 'ontop', 6), h,
                      kpts=SURFACE, moments=[0, 0, 0, 0, 0, 0, 1])


def cobalt_trimer(h: float) -> System:
    line = [(0, 0, z * 2.03453544) for z in (0, 1, 2)]
    return real_space(boxed('Co3', line, 3.5), h, smearing=0.05, moments=3)


def platinum_slab() -> System:
    return plane_waves(fcc100('Pt', (1, 1, 5), vacuum=6, periodic=True), 300,
                       kpts=SURFACE)


def _iron_slab(layers: int, vacuum: float) -> System:
    slab = bcc100('Fe', (1, 1, layers), vacuum=vacuum, periodic=True)
    return plane_waves(slab, 350, kpts=SURFACE, moments=2.5)


def _heusler(symbols: str, edge: float, moments: list[float]) -> System:
    return plane_waves(heusler(symbols, edge), 350, kpts=CENTRED,
                       moments=moments)


def _oxide(metal: str, a: float, moment: float, u: float) -> System:
    return plane_waves(layered_oxide(metal, a), 400, kpts=(3, 3, 2),
                       smearing=0.05, moments=[moment, -moment, 0, 0],
                       setups={metal: f':d,{u}'})


def _metal_on_oxide() -> Atoms:
    """Three layers of MgO(001) and four of Al, with Al above O."""
    a = 4.21 / 2**0.5
    atoms = Atoms(cell=[a, a, 3 * 2.105 + 3 * 1.9 + 2.4], pbc=True)
    for layer in range(3):
        for symbol, offset in (('O', 0), ('Mg', 1)):
            shift = a / 2 * ((layer + offset) % 2)
            atoms += Atoms(symbol, [(shift, shift, 2.105 * layer)])
    for layer in range(4):
        shift = a / 2 * (layer % 2)
        atoms += Atoms('Al', [(shift, shift, 6.46 + 1.9 * layer)])
    return atoms


def _monolayer(formula: str, kind: str, a: float, thickness: float) -> Atoms:
    return mx2(formula, kind=kind, a=a, thickness=thickness, vacuum=4.5)


TUNING: Suite = {
    'ch4': lambda: real_space(molecule('CH4', vacuum=3), 0.18),
    'c6h6': lambda: real_space(molecule('C6H6', vacuum=3.5), 0.2),
    'nh4_cation': lambda: real_space(
        boxed('NH4', molecule('CH4').positions, 3), 0.2, xc='PBE', charge=1),
    'si': lambda: real_space(bulk('Si'), 0.2, kpts=(4, 4, 4)),
    'si_long': lambda: plane_waves(supercell('Si', 4), 150, xc='LDA'),
    'si_tpss': lambda: plane_waves(bulk('Si'), 250, kpts=(3, 3, 3), xc='TPSS'),
    'mgo': lambda: plane_waves(bulk('MgO', 'rocksalt', 4.21), 400,
                               kpts=(3, 3, 3)),
    'al_long': lambda: plane_waves(supercell('Al', 6), 200, kpts=(1, 2, 2),
                                   xc='LDA'),
    'al_slab': lambda: aluminium_slab(16),
    'pt001': platinum_slab,
    'au_slab_lcao': lambda: real_space(
        fcc111('Au', (1, 1, 10), vacuum=8), 0.22, mode='lcao', basis='dzp',
        xc='PBE', kpts=SURFACE),
    'na_on_al_dipole': lambda: plane_waves(
        covered(fcc100('Al', (1, 1, 6)), 'Na', 2.6, 'hollow', 7), 200,
        kpts=SURFACE, poissonsolver=DIPOLE),
    'na_chain': lambda: plane_waves(
        shaken(chain('Na', 16, 3.3, 8), 0.1, seed=2), 150, xc='LDA',
        smearing=0.05),
    'al_h': lambda: hydrogen_on_aluminium(0.25),
    'co3': lambda: cobalt_trimer(0.2),
    'o2': lambda: plane_waves(molecule('O2', vacuum=3.5, pbc=True), 400),
    'fe_atom': lambda: plane_waves(lone_atom('Fe', 7), 400, smearing=0.02,
                                   moments=4, symmetry='off'),
    'fe': lambda: plane_waves(bulk('Fe'), 400, kpts=(6, 6, 6), moments=2.5),
    'fe_slab': lambda: _iron_slab(7, 6),
    'cr_slab': lambda: plane_waves(
        bcc100('Cr', (1, 1, 5), vacuum=5, periodic=True), 350, kpts=SURFACE,
        moments=[2, -1, 1, -1, 2]),
    'cr3_noncollinear': lambda: plane_waves(
        boxed('Cr3', 1.4 * star(3), 3, pbc=True), 300, xc='LDA',
        symmetry='off', magmoms=3 * star(3)),
    'ni_co': lambda: plane_waves(
        covered(fcc111('Ni', (1, 1, 4), periodic=True),
                Atoms('CO', [(0, 0, 0), (0, 0, 1.15)]), 1.8, 'ontop', 5),
        350, kpts=SURFACE, moments=[0.7, 0.7, 0.7, 0.7, 0, 0]),
    'nio_u': lambda: _oxide('Ni', 4.19, 2, 6.0),
    'pd_stoner': lambda: plane_waves(bulk('Pd', a=3.96), 350, kpts=(8, 8, 8),
                                     smearing=0.05, moments=0.6),
    # Lattices from Herbst and Levitt, J. Comput. Phys. 459 (2022)
    'mn2ruga': lambda: _heusler('MnRuGaMn', 4.243, [3, 0, 0, 3]),
    'fe2crga': lambda: _heusler('CrGaFe2', 4.118, [3, 0, 3, 3]),
    'cofemnga': lambda: _heusler('GaMnCoFe', 4.109, [0, 3, 2, 3]),
}

VARIED: Suite = {
    'o_atom': lambda: plane_waves(lone_atom('O', 6), 400, smearing=0.02,
                                  moments=2, symmetry='off'),
    'ti_atom': lambda: plane_waves(lone_atom('Ti', 7), 300, smearing=0.05,
                                   moments=2, symmetry='off'),
    'no_radical': lambda: real_space(molecule('NO', vacuum=3), 0.2, xc='PBE',
                                     smearing=0.02),
    'ch3_radical': lambda: plane_waves(molecule('CH3', vacuum=3), 350,
                                       smearing=0.02),
    'ni4': lambda: plane_waves(
        boxed('Ni4', [(0, 0, 0), (1.6, 1.6, 0), (1.65, 0, 1.6), (0, 1.55, 1.6)],
              2.8, pbc=True), 300, moments=1, xc='LDA'),
    'al13': lambda: real_space(
        boxed('Al13', Icosahedron('Al', 2).positions, 3.2), 0.3, moments=0.1),
    'co0001': lambda: plane_waves(
        hcp0001('Co', (1, 1, 4), vacuum=5, periodic=True), 320,
        kpts={'size': SURFACE, 'gamma': True}, moments=1.7),
    'o_on_fe110': lambda: plane_waves(
        covered(bcc110('Fe', (1, 1, 3)), 'O', 1.3, 'longbridge', 5), 340,
        kpts=(3, 3, 1), moments=[2.5, 2.5, 2.5, 0], poissonsolver=DIPOLE),
    'cr_bulk': lambda: plane_waves(bulk('Cr', cubic=True), 350, kpts=(6, 6, 6),
                                   moments=[1.5, -1.5]),
    'mno_u': lambda: _oxide('Mn', 4.45, 4.5, 4.0),
    'coo_u': lambda: _oxide('Co', 4.26, 2.7, 4.0),
    'co2mnsi': lambda: _heusler('MnSiCo2', 3.998, [3, 0, 1, 1]),
    'ni2mnga': lambda: _heusler('MnGaNi2', 4.115, [3.5, 0, 0.3, 0.3]),
    'vs2': lambda: plane_waves(
        _monolayer('VS2', '2H', 3.18, 2.97), 320,
        kpts={'size': (6, 6, 1), 'gamma': True}, moments=[1, 0, 0]),
    'fecl2': lambda: plane_waves(
        _monolayer('FeCl2', '1T', 3.48, 2.8), 320,
        kpts={'size': SURFACE, 'gamma': True}, moments=[4, 0, 0]),
    'al_mgo': lambda: plane_waves(_metal_on_oxide(), 320, kpts=SURFACE),
    'lif_long': lambda: plane_waves(
        shaken(bulk('LiF', 'rocksalt', 4.03).repeat((6, 1, 1)), 0.04), 400,
        kpts=(1, 2, 2), smearing=0.01),
    'cu_cold': lambda: plane_waves(
        fcc100('Cu', (1, 1, 6), vacuum=5, periodic=True), 320, kpts=SURFACE,
        occupations={'name': 'marzari-vanderbilt', 'width': 0.2}),
    'ribbon_sz': lambda: real_space(
        graphene_nanoribbon(3, 1, 'zigzag', saturated=True, magnetic=True,
                            initial_mag=0.4, vacuum=3.5), 0.22,
        mode='lcao', basis='sz(dzp)', kpts=(1, 1, 8), smearing=0.05),
    'li_chain_sz': lambda: real_space(
        shaken(chain('Li', 14, 3.0, 7), 0.1), 0.3, mode='lcao', basis='sz(dzp)'),
}

RELAX: Suite = {
    'relax_h2o': lambda: replace(
        real_space(shaken(molecule('H2O', vacuum=3), 0.05), 0.2,
                   symmetry='off'), ionic_steps=5),
    'relax_pt001': lambda: replace(platinum_slab(), ionic_steps=5),
    'relax_fe100': lambda: replace(_iron_slab(4, 5), ionic_steps=5),
}

SIZES: Suite = {
    'al_8_layers': lambda: aluminium_slab(8),
    'al_16_layers': lambda: aluminium_slab(16),
    'al_32_layers': lambda: aluminium_slab(32),
}

SUITES = {'tuning': TUNING, 'varied': VARIED, 'relax': RELAX, 'sizes': SIZES,
          'everyday': EVERYDAY, 'unseen': UNSEEN, 'hard': HARD,
          'open-shells': SAMPLE, 'paths': PATHS, 'answers': ANSWERS,
          'hybrids': HYBRIDS, 'high-cutoff': HIGH_CUTOFF, 'meta-gga': META_GGA,
          'lcao': ATOMIC_ORBITALS, 'large': LARGE, 'relaxations': RELAXATIONS,
          'electrodes': ELECTRODES}
SYSTEMS = {name: make for suite in SUITES.values()
           for name, make in suite.items()}
