"""What a script does after its first run, as lines that end in the next one."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpaw_mixers.sweep.chance import Chance
from gpaw_mixers.sweep.parameters import Drawn, k_points, smearing
from gpaw_mixers.sweep.relaxations import relaxation_lines
from gpaw_mixers.sweep.structures import Structure

RUN = 'yield atoms'
RELAXING = 0.4  # the share of relaxations among the cases that could be one


def call(function: str, keywords: dict[str, Any], *first: str) -> str:
    arguments = [*first, *(f'{key}={value!r}' for key, value in keywords.items())]
    return f'{function}({", ".join(arguments)})'


def _drop_symmetry(chance: Chance, structure: Structure, settings: Drawn) -> None:
    if settings.keywords.get('symmetry') != 'off':
        settings.keywords['symmetry'] = {'point_group': False}
        if 'kpts' in settings.keywords:
            settings.keywords['kpts'] = k_points(chance, structure, settings)


def _moves(chance: Chance, structure: Structure, settings: Drawn) -> list[str]:
    _drop_symmetry(chance, structure, settings)
    step = np.round(chance.between(0.005, 0.06) * chance.direction(), 3).tolist()
    return [f'atoms.positions[0] += {step}', RUN] * chance.one_of(1, 1, 3)


def _new_cells(chance: Chance, structure: Structure, settings: Drawn) -> list[str]:
    return [f'atoms.set_cell({chance.between(0.98, 1.025)} * atoms.cell, '
            'scale_atoms=True)', RUN] * chance.one_of(1, 2)


def _other_functional(chance: Chance, structure: Structure, settings: Drawn) -> str:
    """One that has PBE's datasets, as ``change`` needs."""
    settings.keywords['xc'] = 'PBE'
    exact = settings.mode == 'pw' and structure.is_light
    if exact and 'kpts' in settings.keywords:
        settings.keywords['kpts'] = k_points(chance, structure,
                                             replace(settings, functional='hybrid'))
    return str(chance.weighted({'vdW-DF': 0.3, 'TPSS': 1, 'HSE06': 2 * exact}))


def _new_loop(chance: Chance, structure: Structure,
              settings: Drawn) -> dict[str, Any]:
    """A change that keeps the basis."""
    kind = chance.weighted({
        'xc': 2 * (settings.functional == 'semilocal' and not settings.spinors),
        'occupations': 1, 'convergence': 1})
    if kind == 'xc':
        return {'xc': _other_functional(chance, structure, settings)}
    if kind == 'convergence':
        return {'convergence': {**settings.keywords.get('convergence', {}),
                                'density': 1e-7}}
    fixed = bool(structure.moments) and not settings.spinors and chance.happens(0.3)
    return {'occupations': smearing(chance) | ({'fixmagmom': True} if fixed else {})}


def _change(chance: Chance, structure: Structure, settings: Drawn) -> list[str]:
    return [call('atoms.calc.dft.change', _new_loop(chance, structure, settings)), RUN]


def _restart(chance: Chance, structure: Structure, settings: Drawn) -> list[str]:
    keywords = settings.keywords
    kind = chance.weighted({'move': 2 * _can_move(settings), 'loop': 2, 'basis': 1,
                            'kpts': 1 * ('kpts' in keywords)})
    changes, then = {}, [RUN]
    if kind == 'move':
        then = _moves(chance, structure, settings)
    elif kind == 'loop':
        changes = _new_loop(chance, structure, settings)
    elif kind == 'kpts':
        changes = {'kpts': k_points(chance, structure, settings)}
    elif settings.mode == 'pw':
        changes = {'mode': keywords['mode'] | {'ecut': keywords['mode']['ecut'] + 50}}
    else:
        changes = {'h': round(keywords['h'] - 0.03, 2)}
    return [f"atoms.calc.write('a.gpw', mode={chance.one_of('', 'all')!r})",
            'if solvers:', '    ' + call('atoms, _ = restart', changes, "'a.gpw'"),
            'else:', '    ' + call('atoms.calc = atoms.calc.new',
                                   {'txt': None, **changes}) if changes else
            "    atoms = GPAW('a.gpw').get_atoms()", *then]


def _fixed_density(chance: Chance, structure: Structure,
                   settings: Drawn) -> list[str]:
    keywords: dict[str, Any] = {'txt': None}
    if settings.mode != 'lcao':
        keywords |= {'nbands': chance.one_of(-6, -12), 'convergence': {'bands': -4}}
    if (pbc := structure.atoms.pbc).any():
        end = np.array([0.5, chance.one_of(0, 0.25, 0.5), 0]) * pbc
        keywords |= {'kpts': np.outer([0, 0.5, 1], end).tolist(), 'symmetry': 'off'}
    return [call('atoms.calc = atoms.calc.fixed_density', keywords), RUN]


def _excitation(chance: Chance, structure: Structure, settings: Drawn) -> list[str]:
    """The highest electron of the second spin goes to the first spin's lowest hole."""
    settings.keywords |= {'spinpol': True, 'symmetry': 'off', 'nbands': -3}
    settings.keywords.pop('occupations', None)
    if settings.mode == 'lcao':  # a minimal basis has too few empty bands
        settings.keywords['basis'] = 'dzp'
    return ['numbers = [atoms.calc.get_occupation_numbers(spin=s) for s in (0, 1)]',
            'numbers[0][round(numbers[0].sum())] = 1',
            'numbers[1][round(numbers[1].sum()) - 1] = 0',
            'prepare_mom_calculation(atoms.calc, atoms, numbers)', RUN]


def _can_move(settings: Drawn) -> bool:
    return 'qspiral' not in settings.keywords['mode']


def draw_relaxation(chance: Chance, structure: Structure,
                    settings: Drawn) -> list[str]:
    """Lines that go before the only run, or none."""
    atoms = structure.atoms
    if (settings.legacy or settings.spinors or len(atoms) < 2
            or not chance.happens(RELAXING)):
        return []
    with_cell = (settings.mode == 'pw' and atoms.pbc.all() and chance.happens(0.7)
                 and settings.functional == 'semilocal'
                 and 'extensions' not in settings.keywords)
    if with_cell:  # a new grid would make the energy jump
        settings.keywords['gpts'] = (4 * np.ceil(atoms.cell.lengths() / 0.9)
                                     ).astype(int).tolist()
    if structure.distorted:
        _drop_symmetry(chance, structure, settings)
    return relaxation_lines(chance, with_cell)


def draw_sequel(chance: Chance, structure: Structure, settings: Drawn) -> list[str]:
    """It may change the ``settings``, so that GPAW can go on in that way."""
    keywords, periodic = settings.keywords, structure.atoms.pbc.all()
    # GPAW cannot read these extensions from a file, or pass them on.
    plain = 'extensions' not in keywords
    closed_shell = (structure.kind == 'molecule' and not keywords.keys() & {
        'magmoms', 'charge'} and settings.functional in ('semilocal', 'meta-GGA'))
    sequel = chance.weighted({
        None: 5, _moves: 2 * _can_move(settings), _new_cells: 2 * periodic,
        # GPAW's defaults lose a solvent in a change, so they would be no reference.
        _change: 1.5 * (not (settings.legacy or settings.has_solvent)
                        and settings.mode != 'lcao'),
        _restart: 2 * (plain and not settings.legacy),
        _fixed_density: 1.5 * (plain and settings.functional != 'hybrid'),
        _excitation: 5 * closed_shell})
    return list(sequel(chance, structure, settings)) if sequel else []
