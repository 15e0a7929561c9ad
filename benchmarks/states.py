"""What ``find_states`` reaches, and its CPU time in cold runs with GPAW's defaults."""

import sys
import time
from dataclasses import replace

from ase.build import bulk, molecule

from gpaw_mixers import find_states
from gpaw_mixers.comparison.job import Job
from gpaw_mixers.suites.building import plane_waves
from gpaw_mixers.suites.systems import SYSTEMS


def parallel(name):
    system = SYSTEMS[name]()
    system.atoms.set_initial_magnetic_moments(
        abs(system.atoms.get_initial_magnetic_moments()))
    return system


CASES = {
    **{name: SYSTEMS[name] for name in ('ndco_u', 'tio_u', 'co3', 'fe_atom', 'coo_u')},
    'nio_parallel': lambda: parallel('nio_u'),
    'mno_parallel': lambda: parallel('mno_u'),
    'o2_paired': lambda: plane_waves(molecule('O2', vacuum=3.5, pbc=True), 400,
                                     moments=0),
    'fe_paired': lambda: plane_waves(bulk('Fe'), 400, kpts=(6, 6, 6), moments=0)}

if __name__ == '__main__':
    for name in sys.argv[1:] or CASES:
        system = (SYSTEMS | CASES)[name]()
        system = replace(system, parameters=system.parameters | {'maxiter': 120})
        cold = Job(name, system, 'default', {}).run()
        before = time.process_time()
        states = find_states(system.atoms, progress=False, **system.parameters)
        cost, size = (time.process_time() - before) / cold.cpu, len(system.atoms)
        default = f'{cold.energy / size:.5f}' if cold.converged else cold.status
        print(f'{name}: {states[0].energy / size:.5f} eV per atom, default {default}; '
              f'{cost:.1f} cold runs', states,
              [(run.label, run.status, run.iterations) for run in states.trials],
              sep='\n', flush=True)
