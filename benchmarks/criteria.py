"""The suite ``paths``, or the systems named, at the looser criteria of relaxations."""

import sys
from dataclasses import replace
from math import inf

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.comparison.job import Job
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.suites.benchmark import Scores
from gpaw_mixers.suites.paths import PATHS

CRITERIA = ({'density': 1e-4},
            {'forces': 0.005, 'density': inf, 'eigenstates': inf})

if __name__ == '__main__':
    for criteria in CRITERIA:
        jobs = []
        for name in sys.argv[1:] or PATHS:
            system = PATHS[name]()
            system = replace(system,
                             parameters=system.parameters | {'convergence': criteria})
            jobs += [Job(name, system, 'default', {}), Job(
                name, system, 'auto', Auto()).with_eigensolver('adaptive', Adaptive())]
        scores = Scores(Runner(processes=1, progress=False)(jobs))
        print(criteria, scores.counts(), scores.summary(), sep='\n', flush=True)
