"""The public names that need GPAW or ASE. The package loads them at first use.

The rest are the classes within our results, which pickles name too.
"""

# ruff: noqa: F401
import gpaw_mixers.models as models
from gpaw_mixers._pickles import pickle_by_name
from gpaw_mixers.calculators import diagnose, get_trace, restart
from gpaw_mixers.comparison.comparing import compare
from gpaw_mixers.comparison.job import JobResult
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.diagnostics.finding import Finding
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis
from gpaw_mixers.fixed_point import Solution, solve
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.catalogue import from_json
from gpaw_mixers.mixers.classical import (Aitken, Chebyshev, Cycles, Linear,
                                          TwoPointAnderson)
from gpaw_mixers.mixers.migration import from_gpaw
from gpaw_mixers.mixers.naming import from_dict
from gpaw_mixers.mixers.preconditioners import LDOS, Kerker, Resta, ThomasFermi
from gpaw_mixers.mixers.secant import (MSBNS, SSBNS, Anderson, Broyden1, Broyden2,
                                       EirolaNevanlinna, GroupBroyden, GRPulay,
                                       LookAheadBroyden, Pulay, Srivastava)
from gpaw_mixers.relaxation.following import follow_forces
from gpaw_mixers.seam.disguises import Stored
from gpaw_mixers.search.heisenberg import Exchange, Shell
from gpaw_mixers.search.order_results import Orders, OrderState
from gpaw_mixers.search.ordering import order_energies
from gpaw_mixers.search.results import State, States
from gpaw_mixers.search.searching import find_states
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.summary import ShellOccupations, StateSummary
from gpaw_mixers.search.trial import Trial
from gpaw_mixers.system.record import Record, Step
from gpaw_mixers.verification.report import Check, Verification
from gpaw_mixers.verification.verifying import verify

pickle_by_name(globals())
