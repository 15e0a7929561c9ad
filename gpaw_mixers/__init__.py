"""Density mixers for GPAW: ``GPAW(mixer=Auto(), eigensolver=Adaptive())``."""

import importlib
from typing import TYPE_CHECKING, Any

import gpaw_mixers._pickles  # noqa: F401
from gpaw_mixers.registration import register
from gpaw_mixers.seam.starting import import_gpaw_first
from gpaw_mixers.support.version import __version__ as __version__

if TYPE_CHECKING:
    from gpaw_mixers._public import *  # noqa: F403

__all__ = [  # noqa: F405
    'LDOS', 'MSBNS', 'SSBNS', 'Adaptive', 'Aitken', 'Anderson', 'Auto', 'Broyden1',
    'Broyden2', 'Chebyshev', 'Comparison', 'Cycles', 'EirolaNevanlinna', 'Exchange',
    'GRPulay', 'GroupBroyden', 'Kerker', 'Linear', 'LookAheadBroyden', 'Method',
    'Mixer', 'OrderState', 'Orders', 'Pulay', 'Resta', 'Srivastava', 'State', 'States',
    'ThomasFermi', 'Trace', 'TwoPointAnderson', 'Verification', 'compare', 'diagnose',
    'find_states', 'follow_forces', 'from_dict', 'from_gpaw', 'from_json', 'get_trace',
    'models', 'order_energies', 'register', 'restart', 'solve', 'verify']


def __getattr__(name: str) -> Any:
    """Load the names at first use. GPAW starts MPI only if nothing has imported ASE."""
    if name not in __all__:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    import_gpaw_first()
    public = importlib.import_module('gpaw_mixers._public')
    globals().update({key: value for key, value in vars(public).items()
                      if key in __all__})
    return getattr(public, name)


def __dir__() -> list[str]:
    return [*__all__, '__version__']
