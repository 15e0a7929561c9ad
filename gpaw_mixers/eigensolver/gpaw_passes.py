"""One pass of the eigensolver over this rank's k-points."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpaw_mixers.eigensolver.effort import Effort
from gpaw_mixers.eigensolver.gpaw_call import Call
from gpaw_mixers.eigensolver.gpaw_kpoint import KPointSolve
from gpaw_mixers.eigensolver.gpaw_neighbours import from_neighbours
from gpaw_mixers.eigensolver.gpaw_operators import KPointOperators
from gpaw_mixers.eigensolver.gpaw_path import WaveFunctionHistory
from gpaw_mixers.eigensolver.probe import Clearance
from gpaw_mixers.eigensolver.refinement import Unbounded
from gpaw_mixers.seam.geometry import has_waves
from gpaw_mixers.seam.wave_functions import set_projections

# A factor on the reported error, so that rounding cannot make it seem too small.
MARGIN = 1.001

# For the number of one of this rank's k-points, and its wave functions
OperatorsAt = Callable[[int, Any], KPointOperators]


class Pass(NamedTuple):
    """The result of a pass, over all ranks. Errors are the states' weighted |R|^2."""

    change: float = 0.0  # of the levels that count, in hartree
    error: float = math.inf        # a bound from above
    first_error: float = math.inf  # before the states were refined
    estimate: float = math.inf     # the best guess of ``error``


class Passes:
    """The passes of one SCF loop, and what one of them leaves to the next."""

    def __init__(self, history: WaveFunctionHistory) -> None:
        self.history = history
        self.rounding = 0.0  # since the states were last made orthonormal
        self.clearances: dict[int, Clearance] = defaultdict(Clearance)
        self.plans: Any = None
        self.runs = 0  # seeds the probes

    def start_run(self) -> None:
        self.runs += 1
        self.clearances.clear()

    def take(self, call: Call, operators: OperatorsAt, effort: Effort) -> Pass:
        ibzwfs, k_points, all_weights = call.ibzwfs, list(call.ibzwfs), call.weights()
        self._hold_plans(call, effort)
        if effort.is_spoilt_by(self.rounding, effort.square):
            self.rounding = 0.0
            for wfs in k_points:
                set_projections(wfs, None)
        errors, change, rounding = np.zeros(3), 0.0, 0.0
        is_new = effort.fixed and not any(wfs.has_occs for wfs in k_points)
        for u in (from_neighbours(k_points, effort.tuning.neighbour_reach)
                  if is_new else range(len(k_points))):
            wfs, weights = k_points[u], all_weights[u]
            old = wfs.myeig_n if wfs.has_eigs and wfs.has_occs else None
            solve = KPointSolve(wfs, partial(operators, u, wfs), weights, effort,
                                self.clearances[u])
            solve.smooth_noise()
            try:
                solve.refine()
            except Unbounded as error:
                call.state.blow_up(str(error))
            if effort.should_probe(solve.mean_square, old is not None):
                # Both spins get the same noise, so that it cannot make a moment.
                solve.add_missed_levels(np.random.default_rng(
                    [self.runs, call.iteration, wfs.k, wfs.domain_comm.rank]))
            rounding = max(rounding, solve.rounding)
            self.history.of(wfs).error = math.sqrt(solve.mean_square)
            lacks_bands = bool(np.isinf(weights).any())
            errors += math.inf if lacks_bands else wfs.weight * np.array(
                [solve.bounds, solve.first_squares, solve.squares]) @ weights
            change = max(change, math.inf if old is None or lacks_bands else np.max(
                weights * abs(wfs.myeig_n - old), initial=0.0))
        self.rounding += rounding
        ibzwfs.kpt_band_comm.sum(errors)
        return Pass(ibzwfs.kpt_band_comm.max_scalar(float(change)),
                     *(MARGIN * ibzwfs.spin_degeneracy * errors).tolist())

    def _hold_plans(self, call: Call, effort: Effort) -> None:
        """GPAW drops an FFT's plan when nothing refers to it.

        With a meta-GGA or spinors it would plan anew for every transform of every band.
        """
        desc, potential = next(iter(call.ibzwfs)).psit_nX.desc, call.potential
        if has_waves(desc) and not (effort.fixed and call.ibzwfs.collinear
                                    and potential.dedtaut_sR is None):
            self.plans = potential.vt_sR.desc.new(dtype=desc.dtype).fft_plans()
