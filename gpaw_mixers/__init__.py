"""Density mixers for GPAW: ``GPAW(mixer=Auto(), eigensolver=Adaptive())``."""

from gpaw_mixers import _moved, models  # noqa: F401
from gpaw_mixers.calculators import diagnose, get_trace, restart
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.experiments.comparing import compare
from gpaw_mixers.experiments.found import State, States
from gpaw_mixers.experiments.results import Comparison
from gpaw_mixers.experiments.searching import find_states
from gpaw_mixers.fixed_point import solve
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.catalogue import from_json
from gpaw_mixers.mixers.classical import (
    Aitken,
    Chebyshev,
    Cycles,
    Linear,
    TwoPointAnderson,
)
from gpaw_mixers.mixers.migration import from_gpaw
from gpaw_mixers.mixers.preconditioners import LDOS, Kerker, Resta, ThomasFermi
from gpaw_mixers.mixers.secant import (
    MSBNS,
    SSBNS,
    Anderson,
    Broyden1,
    Broyden2,
    EirolaNevanlinna,
    GroupBroyden,
    GRPulay,
    LookAheadBroyden,
    Pulay,
    Srivastava,
)
from gpaw_mixers.support.version import __version__ as __version__

__all__ = [
    'LDOS', 'MSBNS', 'SSBNS', 'Adaptive', 'Aitken', 'Anderson', 'Auto', 'Broyden1',
    'Broyden2', 'Chebyshev', 'Comparison', 'Cycles', 'EirolaNevanlinna', 'GRPulay',
    'GroupBroyden', 'Kerker', 'Linear', 'LookAheadBroyden', 'Method', 'Mixer',
    'Pulay', 'Resta', 'Srivastava', 'ThomasFermi', 'Trace', 'TwoPointAnderson',
    'State', 'States', 'find_states',
    'compare', 'diagnose', 'from_gpaw', 'from_json', 'get_trace', 'models',
    'restart', 'solve']
