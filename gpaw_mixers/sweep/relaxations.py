"""A drawn relaxation, with what watches it, and the check of all that it has stored."""

import math

from ase import Atoms

from gpaw_mixers.relaxation.force_error import MOST_MISJUDGED
from gpaw_mixers.relaxation.needs import largest
from gpaw_mixers.sweep.chance import Chance
from gpaw_mixers.verification.report import MARGINS

FMAX = 0.03  # eV/Å
MOST_STEPS, TOO_MANY_STEPS = 40, 'too many steps'
IMPORTS = ['from contextlib import suppress',
           'from gpaw_mixers import follow_forces',
           'from ase.db import connect',
           'from ase.filters import FrechetCellFilter',
           'from ase.io import Trajectory, read',
           'from ase.optimize import BFGS, LBFGS, QuasiNewton, RFO']
# The line that attaches each writer, and its file
WRITERS = [
    ("optimiser.attach(Trajectory('steps.traj', 'w', atoms))", 'steps.traj'),
    ("optimiser.attach(Trajectory('steps.traj', 'w', atoms, ['energy', 'forces', "
     "'dipole']), 3)", 'steps.traj'),
    ("optimiser.attach(connect('steps.json', append=False).write, 2, atoms)",
     'steps.json'),
    ("optimiser.attach(atoms.write, 4, 'steps.traj')", 'steps.traj')]
# Ways to leave the loop once, before it runs to its end
BREAKS = [
    [], [], [f'optimiser.run(fmax={FMAX}, steps=2)'],
    [f'for _ in optimiser.irun(fmax={FMAX}):', '    if optimiser.nsteps:',
     '        break'],
    ['optimiser.attach(lambda: 1 / 0, -2)', 'with suppress(ZeroDivisionError):',
     f'    optimiser.run(fmax={FMAX}, steps={MOST_STEPS})']]


def relaxation_lines(chance: Chance, with_cell: bool) -> list[str]:
    """Its ``steps`` stay in ``info``, and so do the frames that it has ``kept``."""
    kind = chance.weighted({'BFGS': 3, 'LBFGS': 2, 'RFO': 1,
                            'QuasiNewton': 2 * (not with_cell)})
    moving = 'FrechetCellFilter(atoms)' if with_cell else 'atoms'
    attaching, file = chance.one_of(WRITERS[0], *WRITERS)
    return [f'optimiser = {kind}({moving}, logfile=None)', attaching,
            'if solvers:', '    follow_forces(optimiser)', *chance.one_of(*BREAKS),
            f'assert optimiser.run(fmax={FMAX}, steps={MOST_STEPS}), '
            f'{TOO_MANY_STEPS!r}',
            f"atoms.info.update(steps=optimiser.nsteps, kept=read({file!r}, ':'))"]


def false_frame(atoms: Atoms, frames: list[Atoms], looseness: float = 1.0) -> str:
    """The last that is neither exact nor within its mark, or ''. The atoms go back."""
    widening = math.sqrt(looseness)
    for number, frame in reversed(list(enumerate(frames))):
        atoms.cell, atoms.positions = frame.cell, frame.positions
        error = largest(frame.get_forces(False) - atoms.get_forces(False))
        excess = abs(frame.get_potential_energy() - atoms.get_potential_energy())
        allowed = (MARGINS['forces'][0] * widening
                   + MOST_MISJUDGED * frame.info.get('force_error', 0.0))
        if not error < allowed or not (frame.info.get('loose') or excess / len(atoms)
                                       < MARGINS['energy'][0] * widening):
            return (f'stored frame {number}, with the marks {frame.info}, errs by '
                    f'{error:.2g} eV/Å and {excess:.2g} eV')
    return ''
