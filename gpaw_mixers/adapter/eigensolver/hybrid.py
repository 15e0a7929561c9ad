"""The eigensolver for a hybrid functional: one build of the exchange an iteration.

A cold start's first iteration is semilocal. A run's last one has GPAW's own operator,
built from the final states, and is the only kind on which GPAW may end the run.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.eigensolver.exchange import RunExchange
from gpaw_mixers.adapter.eigensolver.path import WaveFunctionHistory
from gpaw_mixers.adapter.eigensolver.solver import AdaptiveSolver, electrons_of
from gpaw_mixers.adapter.holes import even_occupations, unshare_holes
from gpaw_mixers.adapter.hooks.exchange import (
    CRITERION,
    ExactExchange,
    ExchangeCriterion,
)
from gpaw_mixers.adapter.hooks.loop import ITERATION_CAP, Loop, Messages, messages_of
from gpaw_mixers.tuning import EigensolverTuning


class HybridSolver(AdaptiveSolver):
    def __init__(self, params: Any, tuning: EigensolverTuning,
                 history: WaveFunctionHistory) -> None:
        super().__init__(params, tuning, history)
        self.tuning, self.criterion = tuning.exchange, ExchangeCriterion()
        self.exchange: RunExchange | None = None
        self.messages = Messages()
        self.filling_is_semilocal = self.origin.semilocal
        self._forget_run()

    def _forget_run(self) -> None:
        self.builds = self.builds_by_gpaw = 0
        # Hartree^2. The states' error for the operator that they were given, and what
        # each of the last two builds has added to it.
        self.own_error, self.stale_errors = math.inf, (math.inf, math.inf)

    def __str__(self) -> str:
        return (f'{super().__str__()}Exact exchange: compressed, one build an '
                'iteration. The column exx has what a build adds to eigst.\n')

    @property
    def summary(self) -> str:
        return (f'exact exchange was built {self.builds} times, '
                f"{self.builds_by_gpaw} of them by GPAW's own operator")

    def postprocess(self, *arguments: Any, **keywords: Any) -> None:
        self.exchange = None
        self.messages.clear()

    def iterate(self, ibzwfs: Any, density: Any, potential: Any, hamiltonian: Any,
                pot_calc: Any, energies: Any) -> tuple[float, float, Any]:
        loop, electrons = Loop.calling(self), electrons_of(density, pot_calc)
        # GPAW's first potential is that of PBE.
        is_semilocal = self.origin.atoms and not (self.runs or self.builds)
        if loop and loop.fixed_density and not ibzwfs.has_occs:
            raise ValueError(
                'gpaw-mixers: fixed_density() drops the orbitals that a hybrid needs. '
                'Use gpaw.band_structure.band_structure(calc.dft, kpts).')
        new_cell = self.history.new_cell
        self._follow(loop, ibzwfs, electrons)
        is_cold = not ibzwfs.has_occs or bool(is_semilocal and loop and not new_cell)
        self._hold_plans(ibzwfs, potential)
        self.effort.last = False
        if self.exchange is None or loop is None or loop.iteration == 1:
            self.exchange = self._start_run(loop, ExactExchange(hamiltonian), ibzwfs)
        self.criterion.reset()
        operators = partial(self.exchange.operators, potential)
        if loop and is_cold and self.effort.starts_warm:
            # At a converged density PBE has nothing to mix, so its states are made now.
            self._sweep(ibzwfs, operators)
            ibzwfs.calculate_occs(loop.scf_loop.occ_calc, electrons - density.charge)
            is_cold = False
        if loop and is_semilocal and not is_cold:
            loop.renew_potential()

        # 1. The states of a cold start are too rough to be worth a build.
        if is_cold:
            self.exchange.exact.count_no_energy()
            sweep = self._sweep(ibzwfs, operators)
            return sweep.change, sweep.first_error, energies

        # 2. If the run may end here, the states get their last touch before the build.
        limit = electrons * self._limit(loop) if loop else 0.0
        closing, change = bool(loop and self._may_close(loop, electrons, limit)), 0.0
        if closing:
            self.effort.last = True
            change, self.own_error, *_ = self._sweep(ibzwfs, operators)
            self.effort.last = False

        # 3. Build the exchange from the states, and see how far that leaves them.
        if loop and not loop.fixed_density:
            self._fill(ibzwfs, closing)
        stale = self.exchange.build(ibzwfs, density, self._weights(ibzwfs), closing)
        error = (math.sqrt(stale) + math.sqrt(self.own_error))**2
        if self.builds:
            self.stale_errors = self.stale_errors[-1], stale
            self.criterion.error = stale * Ha**2 / electrons
        self.builds += 1
        self.builds_by_gpaw += closing

        # 4. Either end with that very operator, or go on with a mixed one.
        self.criterion.met = closing = closing and error <= limit
        weights, self.messages.weights = self.messages.weights, None
        self.exchange.mix(ibzwfs, np.ones(1) if closing or weights is None else weights)
        sweep = self._sweep(ibzwfs, operators, rest=closing)
        self.own_error = self.messages.eigensolver_noise = sweep.error
        # New states have a true error only after the next build. So that of the last
        # ones stands for it, as in GPAW's own eigensolvers.
        return change + sweep.change, max(
            sweep.error, sweep.first_error if error == math.inf else error), energies

    def _fill(self, ibzwfs: Any, closing: bool) -> None:
        """Mend the occupations that a build would otherwise set in stone."""
        if not all(wfs.has_eigs for wfs in ibzwfs):  # a move has dropped the levels
            return
        if not closing:
            # Once GPAW's operator has refused to end the run, the grid's split counts.
            splitting = self.tuning.grid_splitting * (not self.builds_by_gpaw)
            even_occupations(ibzwfs, max(self.tuning.level_error * self.effort.residual,
                                         splitting))
        if self.filling_is_semilocal:
            self.filling_is_semilocal = False
            unshare_holes(ibzwfs)

    def _start_run(self, loop: Loop | None, exact: ExactExchange,
                   ibzwfs: Any) -> RunExchange:
        self._forget_run()
        exchange = RunExchange(exact, ibzwfs, self.tuning.most_changes)
        if loop is not None:
            self.criterion.join(loop.scf_loop)
            self.messages = messages_of(loop.scf_loop)
            self.messages.orbitals = exchange.sketch
        return exchange

    def _limit(self, loop: Loop) -> float:
        """The |R|^2 per electron, in hartree^2, that the user's criteria allow."""
        eigenstates, density = (loop.criteria.tolerance(name) or math.inf
                                for name in ('eigenstates', 'density'))
        return min(eigenstates / Ha**2, (self.tuning.error_per_residual * density)**2)

    def _may_close(self, loop: Loop, electrons: float, limit: float) -> bool:
        """Whether all criteria should hold, if GPAW's operator is built now."""
        older, newer = self.stale_errors
        if newer == math.inf or not loop.met:
            return False
        expected = newer * np.clip(newer / (older or 1), self.tuning.fastest_fall, 1)
        density = loop.criteria.tolerance('density') or math.inf
        return (expected <= limit and (loop.density_error or 0.0) / electrons < density
                and all(met for name, met in loop.met.items() if name not in (
                    'density', 'eigenstates', CRITERION, ITERATION_CAP)))
