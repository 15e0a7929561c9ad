"""One drawn calculation. It is a script, so what is printed is what has been run."""

import textwrap
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.sweep.chance import Chance
from gpaw_mixers.sweep.parameters import draw_settings
from gpaw_mixers.sweep.sequels import RUN, draw_relaxation, draw_sequel
from gpaw_mixers.sweep.structures import BUILDERS, draw_structure

MAXITER = 100
RELAXATION_IMPORTS = ['from gpaw_mixers import follow_forces',
                      'from ase.filters import FrechetCellFilter',
                      'from ase.optimize import BFGS, LBFGS, QuasiNewton']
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
    has_rivals: bool  # a lone atom or a +U shell, whose fillings compete
    looseness: float  # its criterion for the density, over GPAW's
    moments: Array    # the initial ones [atom, axis]
    relaxes: bool = False
    has_passes: bool = False  # of a potentiostat

    @property
    def counts_iterations(self) -> bool:
        """Whether those of the last SCF run are all that a result has cost."""
        return not (self.relaxes or self.has_passes)

    @property
    def from_random_states(self) -> str:
        """The script with a start that has a part in every level."""
        return self.script.replace('= dict(', '= dict(random=True,', 1)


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
               *RELAXATION_IMPORTS * bool(relaxation)]
    return Case(
        f'{seed}.{number}',
        SCRIPT.format(imports='\n'.join(imports),
                      body=textwrap.indent('\n'.join(lines), '    ')),
        structure.kind == 'atom' or 'setups' in keywords,
        max(keywords.get('convergence', {}).get('density', 0) / 1e-6, 1.0),
        moments if settings.spinors else np.outer(moments, [0, 0, 1]),
        bool(relaxation), structure.kind == 'electrode' and not settings.legacy)
