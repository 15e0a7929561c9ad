"""Pickles name our classes through this module, whose path never changes."""

import copyreg
import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# The modules that the pickles of releases up to 0.4 name, and that are gone
GONE = ('adapter', 'adapter.interface', 'adapter.hooks', 'adapter.hooks.disguises',
        'adapter.hooks.intercept', 'adapter.hooks.stand_ins', 'adapter.stand_ins',
        'adapter.stand_ins.transforms', 'benchmark', 'benchmark.job',
        'benchmark.results', 'experiments', 'experiments.found', 'experiments.job',
        'experiments.results', 'scf', 'scf.record', 'states', 'states.reading',
        'states.seeding', 'states.trial')
RENAMED = {'Run': 'JobResult', 'Reading': 'StateSummary',
           'ShellReading': 'ShellOccupations'}


class _Interception:
    """A hook in GPAW's pickled parameters. It gives way to the method that it hid."""

    owner: Any
    method: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        delattr(self.owner, self.method)
        return getattr(self.owner, self.method)(*arguments, **keywords)


def _find(name: str) -> Any:
    if name in ('_Interception', '_amended_builder', 'plan_transforms_quickly'):
        return _Interception
    if name.startswith('__'):
        raise AttributeError(name)
    return getattr(import_module('gpaw_mixers._public'), RENAMED.get(name, name))


def blank(name: str, *arguments: Any) -> Any:
    return (kind := _find(name)).__new__(kind, *arguments)


def made(name: str, *arguments: Any) -> Any:
    return _find(name)(*arguments)


def _by_name(value: Any) -> Any:
    make, arguments, *rest = value.__reduce_ex__(2)
    name = type(value).__name__
    return ((made, (name, *arguments), *rest) if make is type(value)
            else (blank, (name, *arguments[1:]), *rest))


def pickle_by_name(names: dict[str, Any]) -> None:
    """The classes among these. A user's subclass keeps its own path."""
    for kind in names.values():
        if isinstance(kind, type):
            copyreg.pickle(kind, _by_name)


for _old in GONE:
    _module = sys.modules[f'gpaw_mixers.{_old}'] = ModuleType(f'gpaw_mixers.{_old}')
    vars(_module)['__getattr__'] = _find
