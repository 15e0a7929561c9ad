"""What each carried part earns on the suite ``paths``, or on the systems named."""

import sys
from contextlib import nullcontext
from dataclasses import replace
from statistics import geometric_mean
from unittest.mock import patch

from gpaw_mixers import Adaptive, Auto
from gpaw_mixers.experiments.job import Job
from gpaw_mixers.experiments.paths import PATHS
from gpaw_mixers.experiments.suite import PROTOCOL

LEFT_OUT = {
    'density': 'scf.sequence.RunSequence.improve_start',
    'wave functions': 'adapter.trails.Trails.start_run',
    'secant pairs': 'scf.density_scheme.DensityScheme.recycle'}


def run(name, part):
    system = PATHS[name]()
    system = replace(system, parameters={**system.parameters, **PROTOCOL,
                                         'eigensolver': Adaptive()})
    with (patch(f'gpaw_mixers.{LEFT_OUT[part]}', lambda *_: None) if part
          else nullcontext()):
        return Job(name, system, '', Auto()).run()


if __name__ == '__main__':
    print('iterations, and CPU time over that with all parts; without',
          ', '.join(LEFT_OUT))
    ratios = []
    for name in sys.argv[1:] or PATHS:
        # The first run pays for the FFT plans of new cells, so it is the whole one.
        whole, *others = (run(name, part) for part in ('', *LEFT_OUT))
        ratios.append([(each.iterations / whole.iterations, each.cpu / whole.cpu)
                       for each in others])
        print(f'{name:24}{whole.iterations:5.1f}', *(
            f'{each.iterations:7.1f}{each.cpu / whole.cpu:5.2f}' for each in others),
            flush=True)
    for part, pairs in zip(LEFT_OUT, zip(*ratios, strict=True), strict=True):
        iterations, cpu = map(geometric_mean, zip(*pairs, strict=True))
        print(f'without the {part}: iterations {iterations:.2f}, CPU time {cpu:.2f}')
