"""The public names that need GPAW or ASE. The package loads them at first use."""

# ruff: noqa: F401
import gpaw_mixers.models as models
from gpaw_mixers.calculators import diagnose, get_trace, restart
from gpaw_mixers.comparison.comparing import compare
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.diagnostics.trace import Trace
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
from gpaw_mixers.mixers.naming import from_dict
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
from gpaw_mixers.relaxation.following import follow_forces
from gpaw_mixers.search.heisenberg import Exchange
from gpaw_mixers.search.order_results import Orders, OrderState
from gpaw_mixers.search.ordering import order_energies
from gpaw_mixers.search.results import State, States
from gpaw_mixers.search.searching import find_states
from gpaw_mixers.verification.report import Verification
from gpaw_mixers.verification.verifying import verify
