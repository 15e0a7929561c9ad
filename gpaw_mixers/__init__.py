"""Density mixers for GPAW: ``GPAW(mixer=Auto(), eigensolver=Adaptive())``."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from gpaw_mixers.adapter.starting import import_gpaw_first
from gpaw_mixers.registration import register
from gpaw_mixers.support.version import __version__ as __version__

if TYPE_CHECKING:
    from gpaw_mixers._public import *  # noqa: F403

__all__ = [  # noqa: F405
    'LDOS', 'MSBNS', 'SSBNS', 'Adaptive', 'Aitken', 'Anderson', 'Auto', 'Broyden1',
    'Broyden2', 'Chebyshev', 'Comparison', 'Cycles', 'EirolaNevanlinna', 'GRPulay',
    'GroupBroyden', 'Kerker', 'Linear', 'LookAheadBroyden', 'Method', 'Mixer',
    'Pulay', 'Resta', 'Srivastava', 'State', 'States', 'ThomasFermi', 'Trace',
    'TwoPointAnderson', 'compare', 'diagnose', 'find_states', 'from_dict',
    'from_gpaw', 'from_json', 'get_trace', 'models', 'register', 'restart', 'solve']


class _Package(ModuleType):
    """GPAW starts MPI after ~/.gpaw/rc.py, and only if nothing has imported ASE."""

    def __getattr__(self, name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
        return vars(self)[name]

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        names = globals()
        if missing := set(__all__) - names.keys():
            import_gpaw_first()
            public = vars(importlib.import_module('gpaw_mixers._public'))
            names.update({name: public[name] for name in missing})
        return names


sys.modules[__name__].__class__ = _Package
