"""Where the classes that users' pickles name are now. Nothing else may use this."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

MOVED = {'adapter.interface.Stored': 'adapter.hooks.disguises.Stored',
         'benchmark.job.Run': 'comparison.job.JobResult',
         'benchmark.results.Comparison': 'comparison.results.Comparison',
         'experiments.job.Run': 'comparison.job.JobResult',
         'experiments.results.Comparison': 'comparison.results.Comparison',
         'experiments.found.State': 'search.results.State',
         'experiments.found.States': 'search.results.States',
         'states.reading.Reading': 'search.summary.StateSummary',
         'states.reading.ShellReading': 'search.summary.ShellOccupations',
         'states.seeding.Start': 'search.seeding.Start',
         'states.trial.Trial': 'search.trial.Trial'}


def _find(module: str, name: str) -> Any:
    if f'{module}.{name}' not in MOVED:
        raise AttributeError(name)
    module, _, name = MOVED[f'{module}.{name}'].rpartition('.')
    return getattr(import_module(f'gpaw_mixers.{module}'), name)


for _old in {'benchmark', 'experiments', 'states',
             *(path.rpartition('.')[0] for path in MOVED)}:
    _module = sys.modules[f'gpaw_mixers.{_old}'] = ModuleType(f'gpaw_mixers.{_old}')
    vars(_module)['__getattr__'] = partial(_find, _old)
