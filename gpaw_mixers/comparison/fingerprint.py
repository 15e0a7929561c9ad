"""What tells the stored run of one job from that of another."""

import hashlib
import inspect
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import ase
import numpy as np

from gpaw_mixers.seam.calculation import from_gpaw_package
from gpaw_mixers.support import version

# The code of these packages is told apart by their versions.
VERSIONED = {'builtins', 'ase', 'gpaw', 'gpaw_mixers'}


def digest(value: Any) -> str:
    return hashlib.sha256(repr(_described(value, ())).encode()).hexdigest()[:16]


def _described(value: Any, parents: tuple[int, ...]) -> Any:
    """All of an object, since its ``repr`` and ``todict`` may leave much out."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if id(value) in parents:
        return '...'
    parents = (*parents, id(value))
    if inspect.isfunction(value):
        return [value.__qualname__, _described(
            [value.__code__, value.__defaults__, inspect.getclosurevars(value)[:2]],
            parents)]
    if inspect.iscode(value):
        return [value.co_code, value.co_names, _described(value.co_consts, parents)]
    if isinstance(value, list | tuple):
        return [_described(item, parents) for item in value]
    if isinstance(value, Mapping):
        return [type(value).__name__, *sorted(
            ([repr(key), _described(item, parents)] for key, item in value.items()),
            key=lambda pair: pair[0])]
    if not hasattr(value, '__dict__') or inspect.ismodule(value) or (
            inspect.isclass(value) or inspect.ismethod(value)):
        return repr(value)
    methods = [each for kind in type(value).__mro__
               if kind.__module__.partition('.')[0] not in VERSIONED
               for name, each in vars(kind).items()
               if inspect.isfunction(each) and not name.startswith('__')]
    return [type(value).__module__, type(value).__qualname__,
            _described([vars(value), methods], parents)]


@cache
def _source_digest() -> str:
    """A clone changes between two releases."""
    package = Path(__file__).parents[1]
    return digest([path.read_bytes() for path in sorted(package.rglob('*.py'))])[:8]


def software() -> str:
    return (f'gpaw-mixers {version.__version__} ({_source_digest()}), '
            f'GPAW {from_gpaw_package("__version__")}, ASE {ase.__version__}')
