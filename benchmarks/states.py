"""``find_states`` beside a search with five times its budget, on a seeded sample.

Give it a seed, and then the numbers of the systems. The cost is the CPU time over that
of one run with GPAW's defaults.
"""

import sys
import tempfile
import time
from dataclasses import replace

from gpaw_mixers import find_states
from gpaw_mixers.comparison.job import Job
from gpaw_mixers.suites.building import boxed, plane_waves, star
from gpaw_mixers.suites.open_shells import D_METALS, KINDS, Draw

BUDGET = 12


def trimer(draw):
    """Three moments in a triangle cannot all be antiparallel."""
    atoms = boxed(f'{draw.metal}3', draw.rng.uniform(1.3, 1.5) * star(3), 1.9, pbc=True)
    return plane_waves(draw.distorted(atoms), 280, moments=draw.moment,
                       **draw.parameters)


MIXTURE = [KINDS['oxide'], KINDS['f_salt'], (trimer, D_METALS), KINDS['oxide'],
           KINDS['alloy']]


def system_of(seed, number):
    """All have +U, and start from parallel moments."""
    build, metals = MIXTURE[number % len(MIXTURE)]
    draw = Draw(seed, number, metals)
    shell = 'd' if metals is D_METALS else 'f'
    draw.parameters.setdefault('setups', {draw.metal: f':{shell},4.0'})
    draw.parameters['xc'] = 'LDA'  # the spheres' GGA would take most of the time
    system = build(draw)
    system.atoms.set_initial_magnetic_moments(
        abs(system.atoms.get_initial_magnetic_moments()))
    return replace(system, parameters=system.parameters | {'maxiter': 120})


if __name__ == '__main__':
    seed, *numbers = map(int, sys.argv[1:])
    for number in numbers or range(10):
        system = system_of(seed, number)
        cold = Job('', system, 'default', {}).run()
        with tempfile.TemporaryDirectory() as folder:
            before, searches = time.process_time(), []
            for budget in (BUDGET, 5 * BUDGET):
                searches.append(find_states(system.atoms, budget=budget, progress=False,
                                            store=f'{folder}/states.json',
                                            **system.parameters))
                if budget == BUDGET:
                    cost = (time.process_time() - before) / cold.cpu
        short, long = searches
        first = next(state for state in long if state.start == 'own start'
                     ).energy if long.trials[0].reading else float('nan')
        own, missed = (1e3 * (each - long[0].energy) / len(system.atoms)
                       for each in (first, short[0].energy))
        print(f'{number} {system.atoms.symbols}: own start +{own:.1f}, search '
              f'+{missed:.1f} meV per atom; {len(short.trials)} and {len(long.trials)} '
              f'runs; cost {cost:.1f}; default {cold.status} in {cold.iterations}',
              *(f'  {run.label}: {run.status} {run.iterations} '
                f'{run.reading.energy - long[0].energy if run.reading else 0:.3f}'
                for run in long.trials), sep='\n', flush=True)
