"""The exact exchange that the eigensolver is given.

It is built once an iteration, and applied in a compressed form. A run's
last iteration has GPAW's own operator, built from the final states, and is the only
kind on which GPAW may end the run.
"""

import math
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, cast

import numpy as np
from ase.units import Ha

from gpaw_mixers.eigensolver.effort import Tolerances
from gpaw_mixers.eigensolver.gpaw_call import Call
from gpaw_mixers.eigensolver.gpaw_operators import KPointOperators
from gpaw_mixers.eigensolver.gpaw_passes import OperatorsAt, Pass
from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.eigensolver.gpaw_solver import SemilocalExchange
from gpaw_mixers.eigensolver.stages import Progress, Stage
from gpaw_mixers.eigensolver.tuning import EigensolverTuning
from gpaw_mixers.hybrids.gpaw_holes import even_occupations, unshare_holes
from gpaw_mixers.hybrids.gpaw_operator import (ExactExchange, ExchangeCriterion,
                                               SplitExchange)
from gpaw_mixers.hybrids.gpaw_pairs import PairSums
from gpaw_mixers.hybrids.mixing import ExchangeMixing
from gpaw_mixers.hybrids.tuning import ExchangeTuning
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.criteria import EXCHANGE, ITERATION_CAP
from gpaw_mixers.seam.extending import changed
from gpaw_mixers.seam.loop import Loop
from gpaw_mixers.seam.types import Hamiltonian, IBZWaveFunctions, PWFDWaveFunctions
from gpaw_mixers.system.host import Event

TUNING = ExchangeTuning()


class HybridExchange(SemilocalExchange):
    """Exact exchange, mixed from its builds as the density is from its outputs."""

    description = ('Exact exchange: compressed, one build an iteration. The column exx '
                   'has what a build adds to eigst.\n')

    def __init__(self, tuning: EigensolverTuning) -> None:
        super().__init__(tuning)
        self.criterion = ExchangeCriterion()

    def start_run(self, call: Call) -> None:
        if call.residual is None and not call.ibzwfs.has_occs:
            raise ValueError(
                'gpaw-mixers: fixed_density() drops the orbitals that a hybrid needs. '
                'Use gpaw.band_structure.band_structure(calc.dft, kpts).')
        self.exact = ExactExchange(cast(SplitExchange, call.hamiltonian))
        self.pair_sums = PairSums(self.exact)
        self.mixings = [ExchangeMixing(rows.space, rows.of(wfs.psit_nX),
                                       TUNING.most_changes)
                        for wfs in call.ibzwfs for rows in [Rows(wfs)]]
        self.builds = self.builds_by_gpaw = 0
        # Hartree^2. The states' error for the operator that they were given and for the
        # newest one, and what each of the last two builds has added to it.
        self.own_error = self.error = math.inf
        self.stale_errors = math.inf, math.inf
        self.last_call: tuple[Any, float] | None = None  # its states and residual
        call.state.orbitals = self._sketch
        if call.loop:
            self.criterion.join(call.loop.scf_loop)

    def end_run(self) -> None:
        """The last build has magnified the noise in the fillings of equal levels."""
        if self.last_call:
            ibzwfs, residual = self.last_call
            even_occupations(ibzwfs, TUNING.last_level_error * residual)
        self.mixings, self.pair_sums, self.last_call = [], PairSums(self.exact), None

    def may_end(self, call: Call, progress: Progress, limits: Tolerances) -> bool:
        """Whether all criteria should hold, if GPAW's operator is built now."""
        loop, (older, newer) = call.loop, self.stale_errors
        if newer == math.inf or not (loop and loop.met):
            return False
        fall = np.clip(newer / (older or 1), TUNING.fastest_fall, 1)
        return bool(newer * fall <= self._limit(call, loop)
                    and (progress.residual or 0.0) < (limits.density or math.inf)
                    and all(met for name, met in loop.met.items() if name not in (
                        'density', 'eigenstates', EXCHANGE, ITERATION_CAP)))

    def _limit(self, call: Call, loop: Loop) -> float:
        """The |R|^2 in hartree^2 that the user's criteria allow."""
        eigenstates, density = (loop.criteria.tolerance(name) or math.inf
                                for name in ('eigenstates', 'density'))
        return call.electrons * min(
            eigenstates / Ha**2, (TUNING.error_per_residual * density)**2)

    def needs_states(self, stage: Stage, may_end: bool) -> bool:
        """A warm start has only a density. Final states get their last touch."""
        return stage is Stage.WARM or may_end

    def renew(self, call: Call, stage: Stage, may_end: bool, early: Pass) -> Stage:
        loop, state = call.loop, call.state
        self.criterion.reset()
        if stage is Stage.COLD:  # such states are too rough to be worth a build
            self.exact.count_no_energy()
            return stage
        if loop and stage is Stage.WARM:
            call.ibzwfs.calculate_occs(loop.scf_loop.occ_calc,
                                       call.electrons - call.density.charge)
        if loop and state.event in (Event.RESTARTED, Event.NEW_CELL):
            loop.renew_potential(call.potential, call.energies)  # it was that of PBE
        if loop and not loop.fixed_density:
            self._fill(call, may_end)
            self.last_call = call.ibzwfs, call.residual or 0.0
        self._build(call, early.error if may_end else self.own_error, by_gpaw=may_end)

        # Either end with that very operator, or go on with a mixed one.
        self.criterion.met = bool(may_end and loop
                                  and self.error <= self._limit(call, loop))
        weights, state.weights = state.weights, None
        self._mix(call.ibzwfs,
                  np.ones(1) if self.criterion.met or weights is None else weights)
        return (Stage.FINAL if self.criterion.met else
                Stage.ORDINARY if stage is Stage.CLOSING else stage)

    def _fill(self, call: Call, may_end: bool) -> None:
        """Mend the occupations that a build would otherwise set in stone."""
        if not all(wfs.has_eigs for wfs in call.ibzwfs):  # a move drops the levels
            return
        if not may_end:
            # Once GPAW's operator has refused to end the run, the grid's split counts.
            even_occupations(call.ibzwfs, max(
                TUNING.level_error * (call.residual or 0.0),
                TUNING.grid_splitting * (not self.builds_by_gpaw)))
        unshare_holes(call.state, call.ibzwfs)

    def _build(self, call: Call, own_error: float, by_gpaw: bool) -> None:
        ibzwfs, stale = call.ibzwfs, 0.0
        ibzwfs.orthonormalize()
        images = self.exact.build(ibzwfs, call.density,
                                  None if by_gpaw else self.pair_sums.add)
        for wfs, mixing, weight in zip(ibzwfs, self.mixings, call.weights(),
                                       strict=True):
            rows = Rows(wfs)
            squares = mixing.take_output(rows.of(wfs.psit_nX), rows.of(_overlap(wfs)),
                                         rows.of(images.pop(0)), wfs.occ_n)
            stale += wfs.weight * float(np.nan_to_num(weight, posinf=1.0) @ squares)
        stale = _over_all_bands(ibzwfs, stale)
        self.error = (math.sqrt(stale) + math.sqrt(own_error))**2
        if self.builds:
            self.stale_errors = self.stale_errors[-1], stale
            self.criterion.error = stale * Ha**2 / call.electrons
        self.builds += 1
        self.builds_by_gpaw += by_gpaw
        self.summary = (f'exact exchange was built {self.builds} times, '
                        f"{self.builds_by_gpaw} of them by GPAW's own operator")

    def _mix(self, ibzwfs: IBZWaveFunctions, weights: Array) -> None:
        """Combine the last builds, with the weights of their densities."""
        self.exact.add_kinetic_energy(_over_all_bands(ibzwfs, sum(
            wfs.weight * float(wfs.myocc_n @ mixing.mix(weights))
            for wfs, mixing in zip(ibzwfs, self.mixings, strict=True))))

    def _sketch(self, ibzwfs: IBZWaveFunctions) -> Array:
        return np.hstack([
            np.sqrt(wfs.weight * ibzwfs.spin_degeneracy)
            * mixing.sketch.input_and_residual(Rows(wfs).of(wfs.psit_nX), wfs.occ_n)
            for wfs, mixing in zip(ibzwfs, self.mixings, strict=True)])

    def operators(self, call: Call) -> OperatorsAt:
        """Without exact exchange before the first build."""
        return lambda u, wfs: KPointOperators(
            wfs, partial(self.exact.apply_local, call, wfs.spin),
            call.potential, operator.in_both_precisions()
            if (operator := self.mixings[u].operator) else None)

    def switched_off(self, hamiltonian: Hamiltonian) -> AbstractContextManager[None]:
        return changed(hamiltonian, is_local=True)

    def errors(self, done: Pass) -> tuple[float, float | None]:
        """New states have a true error only after the next build.

        So that of the last ones stands for it, as in GPAW's own eigensolvers.
        """
        if not self.builds:
            return done.first_error, None
        self.own_error = done.error
        return max(done.error, done.first_error if self.error == math.inf
                   else self.error), done.error


def _overlap(wfs: PWFDWaveFunctions) -> Any:
    """S psi"""
    projections, result = wfs.P_ani, wfs.psit_nX.copy()
    factors = projections.new()
    projections.block_diag_multiply(
        wfs.setups.get_overlap_corrections(projections.layout.atomdist, np), factors)
    wfs.pt_aiX.add_to(result, factors)
    return result


def _over_all_bands(ibzwfs: IBZWaveFunctions, part: float) -> float:
    return float(ibzwfs.spin_degeneracy * ibzwfs.kpt_band_comm.sum_scalar(float(part)))
