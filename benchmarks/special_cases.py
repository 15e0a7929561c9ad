"""What each special case earns: iterations with it and without, on runs that meet it.

Name some, or give none for all.
"""

import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from ase.build import bulk
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.comparison.job import Job
from gpaw_mixers.eigensolver.refinement import Refinement
from gpaw_mixers.suites.building import lone_atom, plane_waves
from gpaw_mixers.suites.systems import SYSTEMS
from gpaw_mixers.sweep.case import draw
from gpaw_mixers.sweep.running import ScriptJob


def nothing(*arguments):
    return None


def drawn(number):
    """The iterations and the last energy of a case of the sweep's seed 1."""
    runs = ScriptJob(draw(1, number).script, ours=True).run().runs
    return (sum(run.results.iterations for run in runs),
            float(runs[-1].results.energy))


def run(system, **parameters):
    parameters = system.parameters | parameters | {'eigensolver': Adaptive()}
    result = Job('', replace(system, parameters=parameters), '', Auto()).run()
    return int(result.iterations), result.energy or np.nan


def many_bands():
    """The refinements of 60 bands of diamond at a fixed density, and the 50th level."""
    atoms = bulk('C')
    atoms.calc = GPAW(mode=PW(450), kpts=(2, 2, 2), txt=None, mixer=Auto(),
                      eigensolver=Adaptive())
    atoms.get_potential_energy()
    with patch.object(Refinement, 'finish', autospec=True,
                      side_effect=Refinement.finish) as finish:
        calc = atoms.calc.fixed_density(
            nbands=60, convergence={'bands': 50}, kpts=[[0.1, 0.2, 0], [0.5, 0, 0]],
            symmetry='off', txt=None)
    return finish.call_count, calc.get_eigenvalues()[49]


def oxygen(number):
    system = plane_waves(lone_atom('O', 5.5 + 0.1 * number), 350, smearing=0.02,
                         moments=2, symmetry='off')
    return run(system)


# By name: what is replaced, its stand-in, and the runs
SOLVE = 'adapter.eigensolver.kpoint.KPointSolve'
SCREENING = 'response.band_screening.BandScreening'
SPECIAL = {
    'random bands': (f'{SOLVE}.smooth_noise', nothing, lambda: [many_bands()]),
    'last error': (f'{SOLVE}._verify', nothing, lambda: [
        run(SYSTEMS[name](), convergence={'density': 1e-4})
        for name in ('mgo', 'fe', 'o2')]),
    'partial waves': ('adapter.eigensolver.path.BoundWaves.projections',
                      lambda waves: waves.zeros(),
                      lambda: map(drawn, [82, 115, 139, 158, 170, 179])),
    'hybrid history': ('adapter.mixer.new_host.NewHost.orbitals', nothing,
                       lambda: map(drawn, [108, 121, 134, 197, 198, 227, 255])),
    'last steps': (f'{SCREENING}._rings', nothing, lambda: map(oxygen, range(4)))}

if __name__ == '__main__':
    for name in sys.argv[1:] or SPECIAL:
        target, stand_in, runs = SPECIAL[name]
        for label, change in (('with', nullcontext()),
                              ('without', patch(f'gpaw_mixers.{target}', stand_in))):
            start = time.process_time()
            with change:
                counts, energies = zip(*runs(), strict=True)
            print(f'{name}, {label}: {counts} iterations, {np.round(energies, 4)} eV, '
                  f'{time.process_time() - start:.0f} s', flush=True)
