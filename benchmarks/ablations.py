"""What each tuned part earns. Give it suites or systems, such as "hard paths"."""

import sys
from dataclasses import replace

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.comparison.job import Job
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.suites.benchmark import PROTOCOL, Scores, system_names
from gpaw_mixers.suites.systems import SYSTEMS


def auto_with(part, **values):
    own = Auto._tuning
    tuning = replace(own, **{part: replace(getattr(own, part), **values)})
    return type('Tuned', (Auto,), {'_tuning': tuning})()


class Forgetful(Adaptive):
    _tuning = replace(Adaptive._tuning, past_sets=0)


# The tables call the run that the others are compared with "default".
VARIANTS = {
    'default': (Auto(), Adaptive()),
    'no shell weight': (auto_with('step', shell_weight=0.0), Adaptive()),
    'no plasmon pole': (auto_with('screening', pole=1e9), Adaptive()),
    'no roughness': (auto_with('path', roughnesses=(0.0,)), Adaptive()),
    'no past densities': (Auto(extrapolate=False), Adaptive()),
    'no past wave functions': (Auto(), Forgetful())}

if __name__ == '__main__':
    jobs = [Job(name, replace(system, parameters={**system.parameters, **PROTOCOL,
                                                  'eigensolver': eigensolver}),
                label, mixer)
            for name in system_names(sys.argv[1:]) for system in [SYSTEMS[name]()]
            for label, (mixer, eigensolver) in VARIANTS.items()]
    scores = Scores(Runner(processes=2)(jobs))
    print(scores.counts(), scores.summary(), sep='\n\n')
