"""One drawn calculation. It is a script, so what is printed is what has been run."""

import textwrap
import warnings
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.sweep import relaxations
from gpaw_mixers.sweep.chance import Chance
from gpaw_mixers.sweep.parameters import draw_settings
from gpaw_mixers.sweep.sequels import RUN, draw_relaxation, draw_sequel
from gpaw_mixers.sweep.structures import BUILDERS, draw_structure

MAXITER = 100
EXACT = 1e-5  # Å and μB, to which a start is symmetric
SCRIPT = '''\
{imports}


def runs(**solvers):
{body}


if __name__ == '__main__':
    for solvers in {{}}, {{'mixer': Auto(), 'eigensolver': Adaptive()}}:
        for atoms in runs(**solvers):
            print(solvers, atoms.get_potential_energy(), atoms.get_magnetic_moments())
'''


@dataclass(frozen=True)
class Case:
    """The ``script`` defines ``runs``, which yields the atoms before each SCF run."""

    name: str
    script: str
    looseness: float  # its criterion for the density, over GPAW's
    moments: Array    # the initial ones [atom, axis]
    symmetries: int   # of the start; see ``symmetries_of``
    relaxes: bool = False


def symmetries_of(atoms: Atoms, moments: Array, distance: float, size: float) -> int:
    """Those that take each atom within that distance of one with its moment's size."""
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter('ignore', DeprecationWarning)
        found = spglib.get_magnetic_symmetry(
            (atoms.cell[:], atoms.get_scaled_positions(), atoms.numbers,
             np.linalg.norm(moments, axis=1)),
            distance, mag_symprec=size, with_time_reversal=False)
    return 1 if found is None else len(found['rotations'])


def draw(seed: int, number: int) -> Case:
    chance = Chance(seed, number)
    structure = draw_structure(chance)
    settings = draw_settings(chance, structure)
    sequel = draw_sequel(chance, structure, settings)
    relaxation = [] if sequel else draw_relaxation(chance, structure, settings)
    keywords = {'txt': None, 'maxiter': MAXITER, **settings.keywords}
    lines = [*structure.lines]
    moments = np.array(keywords.get('magmoms', np.zeros(len(structure.atoms))), float)
    if not settings.spinors and 'magmoms' in keywords:  # as the legacy calculator needs
        lines.append(f'atoms.set_initial_magnetic_moments({keywords.pop("magmoms")})')
    lines += ['parameters = dict(',
              *(f'    {key}={value!r},' for key, value in keywords.items()), ')',
              'atoms.calc = GPAW(**parameters | solvers)', *relaxation, RUN, *sequel]
    imports = [BUILDERS, 'from gpaw import GPAW',
               'from gpaw.mom import prepare_mom_calculation',
               *(extension.needs for extension in keywords.get('extensions', ())),
               'from gpaw_mixers import Adaptive, Auto, restart',
               *relaxations.IMPORTS * bool(relaxation)]
    moments = moments if settings.spinors else np.outer(moments, [0, 0, 1])
    return Case(
        f'{seed}.{number}',
        SCRIPT.format(imports='\n'.join(imports),
                      body=textwrap.indent('\n'.join(lines), '    ')),
        max(keywords.get('convergence', {}).get('density', 0) / 1e-6, 1.0),
        moments, symmetries_of(structure.atoms, moments, EXACT, EXACT),
        bool(relaxation))
