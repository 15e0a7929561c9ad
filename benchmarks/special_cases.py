"""What each special case earns: iterations with it and without, on runs that meet it.

Name some, or give none for all.
"""

import json
import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from ase.build import bulk
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.comparison.job import Job
from gpaw_mixers.eigensolver.refinement import Refinement
from gpaw_mixers.suites.building import lone_atom, plane_waves
from gpaw_mixers.suites.systems import SYSTEMS
from gpaw_mixers.sweep.running import ScriptJob


def nothing(*arguments):
    return None


def scripted(kind):
    """The iterations and the last energy of each stored script of the random sweep."""
    for lines in json.loads(Path(__file__).with_suffix('.json').read_text())[kind]:
        runs = ScriptJob('\n'.join(lines), ours=True).run().runs
        yield (sum(run.results.iterations for run in runs),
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
SOLVE = 'eigensolver.gpaw_kpoint.KPointSolve'
SCREENING = 'screening.band_screening.BandScreening'
SPECIAL = {
    'random bands': (f'{SOLVE}.smooth_noise', nothing, lambda: [many_bands()]),
    'last error': (f'{SOLVE}._verify', nothing, lambda: [
        run(SYSTEMS[name](), convergence={'density': 1e-4})
        for name in ('mgo', 'fe', 'o2')]),
    'partial waves': ('eigensolver.gpaw_path.BoundWaves.projections',
                      lambda waves: waves.zeros(),
                      lambda: scripted('moves')),
    'hybrid history': ('mixing.gpaw_host.NewHost.orbitals', nothing,
                       lambda: scripted('hybrid')),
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
