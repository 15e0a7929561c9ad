"""GPAW's parameters for a structure: coarse, and in combinations that GPAW takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.data import vdw_radii

from gpaw_mixers.sweep.chance import Chance
from gpaw_mixers.sweep.structures import ION_MOMENTS, Structure

R2SCAN = 'MGGA_X_R2SCAN+MGGA_C_R2SCAN'
HYBRID_META_GGA = {'name': 'TPSS', 'backend': 'pw', 'fraction': 0.1, 'omega': 0.0}
FUNCTIONALS: dict[str, tuple[Any, ...]] = {
    'semilocal': ('LDA', 'LDA', 'PBE', 'PBE', 'PBE', 'RPBE', 'revPBE'),
    'meta-GGA': ('TPSS', 'revTPSS', R2SCAN, R2SCAN),
    'hybrid': ('HSE06', 'HSE06', 'PBE0', 'PBE0', 'B3LYP', HYBRID_META_GGA),
    'other': ('vdW-DF', 'BEEF-vdW', 'GLLBSC')}
# These need a higher cutoff and a finer grid than the rest.
HARD = {'C', 'N', 'O', 'F', 'Sc', 'Ti', 'V', 'Cr', 'Mn', 'Fe', 'Co', 'Ni', 'Cu', 'Zn'}
CRITERIA = ({'density': 1e-4}, {'density': 1e-7}, {'eigenstates': 1e-10},
            {'energy': 1e-6}, {'forces': 1e-3}, {'minimum iterations': 12})


@dataclass(frozen=True, repr=False)
class Code:
    """An expression in a script, and the import that it needs."""

    text: str
    needs: str

    def __repr__(self) -> str:
        return self.text


@dataclass
class Drawn:
    """The keywords for ``GPAW``, and what later choices must know of them."""

    keywords: dict[str, Any]
    functional: str  # a key of FUNCTIONALS
    mode: str
    spinors: bool = False
    legacy: bool = False
    has_solvent: bool = False


def k_points(chance: Chance, structure: Structure,
             settings: Drawn) -> dict[str, Any]:
    """They are fewer without symmetry, and where each of them costs much."""
    atoms = structure.atoms
    costly = settings.functional == 'hybrid' or settings.mode == 'fd' and (
        structure.kind in ('magnet', 'compound', 'slab', 'electrode'))
    if structure.distorted or 'symmetry' in settings.keywords:
        sizes = [(1, 1, 1), (2, 1, 1)] if costly else [(2, 2, 1), (2, 2, 2), (3, 2, 1)]
    else:
        sizes = [(n, n, n) for n in ((1, 2, 2) if costly else
                                     (2, 3, 4) if len(atoms) == 1 else (2, 2, 3))]
    if structure.metallic:  # one k-point makes a molecule of it, with chaotic runs
        sizes = [size for size in sizes if max(size) > 1]
    return {'size': tuple(np.where(atoms.pbc, chance.one_of(*sizes), 1).tolist()),
            'gamma': chance.happens(0.5)}


def smearing(chance: Chance) -> dict[str, Any]:
    name = chance.weighted({'fermi-dirac': 4, 'marzari-vanderbilt': 1,
                            'methfessel-paxton': 1})
    return {'name': name, 'width': chance.one_of(0.02, 0.05, 0.1, 0.1, 0.2, 0.3),
            **({'order': 1} if name == 'methfessel-paxton' else {})}


def _basis(chance: Chance, structure: Structure, settings: Drawn) -> None:
    hard, keywords = bool(HARD & set(structure.atoms.symbols)), settings.keywords
    if settings.mode == 'pw':
        keywords['mode'] = {'name': 'pw', 'ecut': chance.one_of(
            *((240, 270, 300) if hard else (140, 170, 200)))}
        if chance.happens(0.05):
            keywords['mode']['force_complex_dtype'] = True
        return
    keywords |= {'mode': settings.mode, 'h': 0.24 if hard else 0.3}
    if settings.mode == 'lcao':
        keywords['basis'] = chance.one_of('sz(dzp)', 'sz(dzp)', 'dzp')


def _occupations(chance: Chance, structure: Structure, settings: Drawn) -> None:
    """Without any, GPAW smears a periodic system by 0.1 eV, and no other."""
    keywords = settings.keywords
    if structure.kind == 'metal' and chance.happens(0.1):
        keywords['occupations'] = {'name': chance.one_of('tetrahedron-method',
                                                         'improved-tetrahedron-method')}
    elif chance.happens(0.85 if structure.metallic else 0.5):
        keywords['occupations'] = smearing(chance)


def _spin(chance: Chance, structure: Structure, settings: Drawn) -> None:
    keywords, count = settings.keywords, len(structure.atoms)
    can_turn = (settings.mode == 'pw' and settings.functional == 'semilocal'
                and not settings.legacy and structure.atoms.pbc.all())
    if can_turn and chance.happens(0.3 if structure.moments else 0.05):
        axis, canted = chance.direction(), chance.happens(0.3)
        keywords |= {'xc': 'LDA', 'symmetry': 'off', 'magmoms': [
            np.round(moment * (chance.direction() if canted else axis), 2).tolist()
            for moment in structure.moments or [0.0] * count]}
        keywords['kpts']['size'] = chance.one_of((2, 1, 1), (2, 2, 1))
        settings.spinors = True
        if not structure.moments or chance.happens(0.25):
            keywords['mode']['soc'] = True
        elif chance.happens(0.3):
            keywords['mode']['qspiral'] = [chance.between(0.05, 0.25), 0, 0]
            keywords['magmoms'] = [[moment, 0, 0] for moment in structure.moments]
    elif structure.moments:
        keywords['magmoms'] = structure.moments
        if structure.kind == 'atom' and chance.happens(0.3):
            keywords['hund'] = True
        elif 'width' in keywords.get('occupations', ()) and chance.happens(0.2):
            keywords['occupations']['fixmagmom'] = True
    elif chance.happens(0.12):
        keywords |= chance.one_of({'spinpol': True}, {'magmoms': [0.3] * count})


def _extensions(chance: Chance, structure: Structure, settings: Drawn) -> None:
    keywords, pbc = settings.keywords, structure.atoms.pbc
    if structure.kind == 'electrode' and not settings.legacy:
        # Within GPAW's own tolerance, two runs' levels could be 10 meV apart.
        control = {'target_potential': chance.between(2.5, 6.0), 'tol': 5e-4,
                   'max_iters': 20}
        keywords['extensions'] = [Code(
            f'SJM({control})', 'from gpaw.extensions.electrochemistry import SJM')]
        settings.has_solvent = True
    elif structure.kind in ('slab', 'sheet') and chance.happens(0.4):
        keywords['poissonsolver'] = {'dipolelayer': 'xy'}
    elif chance.happens(0.08) and (pbc.all() or not pbc.any()):
        keywords['charge'] = chance.one_of(*(-0.3, 0.2) if pbc.all() else (0.5, 1))
        keywords.setdefault('occupations', smearing(chance))
    elif settings.legacy or settings.spinors or not chance.happens(0.15):
        return
    elif pbc.all():
        keywords['extensions'] = [Code(f'Jellium({chance.one_of(-0.2, 0.3)})',
                                       'from gpaw.extensions.jellium import Jellium')]
    elif not pbc.any():
        keywords['symmetry'] = 'off'
        field = Code(f'ConstantElectricField({chance.between(0.1, 0.5)})',
                     'from gpaw.new.external_potential import ConstantElectricField')
        solvent = Code('Solvation(**get_HW14_water_kwargs())',
                       'from gpaw.solvation import Solvation, get_HW14_water_kwargs')
        has_radii = np.isfinite(vdw_radii[structure.atoms.numbers]).all()
        keywords['extensions'] = [chance.one_of(field, solvent if has_radii else field)]
        settings.has_solvent = solvent in keywords['extensions']


def _criteria(chance: Chance, settings: Drawn) -> None:
    """The legacy calculator's own criterion for the density is a loose one."""
    criteria: dict[str, Any] = {'density': 1e-6} if settings.legacy else {}
    if chance.happens(0.2):
        criteria |= chance.one_of(*(each for each in CRITERIA
                                    if not (settings.spinors and 'forces' in each)))
    if settings.mode != 'lcao' and chance.happens(0.15):
        settings.keywords['nbands'] = chance.one_of(-4, -7, '200%')
        if settings.keywords['nbands'] != '200%':
            criteria['bands'] = -3
    if criteria:
        settings.keywords['convergence'] = criteria


def draw_settings(chance: Chance, structure: Structure) -> Drawn:
    atoms = structure.atoms
    functional = chance.weighted({'semilocal': 13, 'meta-GGA': 2.5, 'other': 1,
                                  'hybrid': 4 * structure.is_light})
    xc = chance.one_of(*FUNCTIONALS[functional])
    # GPAW has exact exchange on a grid for molecules alone, and none in lcao mode.
    mode = chance.weighted({
        'pw': 6, 'lcao': (functional != 'hybrid') * (0.6 if atoms.pbc.all() else 2),
        'fd': 2 * (functional != 'hybrid' or xc == 'PBE0' and not atoms.pbc.any())})
    settings = Drawn({'xc': xc}, functional, mode,
                        legacy=xc == 'GLLBSC' or (functional, mode) == ('hybrid', 'fd'))
    keywords = settings.keywords
    if functional == 'semilocal' and chance.happens(0.1):
        keywords['legacy_gpaw'] = settings.legacy = True
    if (functional, mode) == ('hybrid', 'fd'):
        keywords['eigensolver'] = 'rmm-diis'
    if chance.happens(0.15):
        # GPAW may seek a grid for ever if a distortion leaves an odd translation.
        keywords['symmetry'] = chance.one_of('off', {'point_group': False}, {
            'point_group' if structure.distorted else 'symmorphic': False})
    if atoms.pbc.any():
        keywords['kpts'] = k_points(chance, structure, settings)
    if atoms[0].symbol in ION_MOMENTS and chance.happens(0.35):
        keywords['setups'] = {atoms[0].symbol: f':d,{chance.one_of(2.0, 4.0, 6.0)}'}
    for draw in (_basis, _occupations, _spin, _extensions):
        draw(chance, structure, settings)
    _criteria(chance, settings)
    return settings
