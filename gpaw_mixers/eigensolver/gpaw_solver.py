"""The eigensolver that the new calculator drives; ``_iterate`` shows an iteration."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.box_transform import BoxTransform
from gpaw_mixers.eigensolver.effort import Effort, Tolerances
from gpaw_mixers.eigensolver.gpaw_call import Call
from gpaw_mixers.eigensolver.gpaw_cheap import (CheapHamiltonians, add_rounded_density,
                                                holds_waves)
from gpaw_mixers.eigensolver.gpaw_operators import KPointOperators
from gpaw_mixers.eigensolver.gpaw_passes import OperatorsAt, Pass, Passes
from gpaw_mixers.eigensolver.gpaw_path import WaveFunctionHistory
from gpaw_mixers.eigensolver.space import real_dots
from gpaw_mixers.eigensolver.stages import Progress, Stage, stage_of
from gpaw_mixers.eigensolver.tuning import EigensolverTuning
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.seam.checks import FAILS
from gpaw_mixers.seam.extending import Unknown, require
from gpaw_mixers.seam.geometry import has_waves
from gpaw_mixers.seam.loop import LoopState
from gpaw_mixers.seam.types import (Density, DFTEnergies, Hamiltonian, IBZWaveFunctions,
                                    Potential, PotentialCalculator)
from gpaw_mixers.seam.wave_functions import set_projections
from gpaw_mixers.system.host import Event

PART = 'eigensolver'
ROUGHLY = 1e-4  # to which the operators in single precision equal GPAW's


class SemilocalExchange:
    """Exchange that the potential already holds."""

    description = summary = ''  # for the log, before and after a run

    def __init__(self, tuning: EigensolverTuning) -> None:
        self.tuning = tuning

    def start_run(self, call: Call) -> None:
        """Forget the last run's operator."""

    def end_run(self) -> None:
        """Free the operator."""

    def may_end(self, call: Call, progress: Progress, limits: Tolerances) -> bool:
        return limits.are_just_met(progress)

    def needs_states(self, stage: Stage, may_end: bool) -> bool:
        """Whether the states must be refined before ``renew``."""
        return False

    def renew(self, call: Call, stage: Stage, may_end: bool, early: Pass) -> Stage:
        """Follow the states, and return the stage for the rest of the iteration."""
        return stage

    def operators(self, call: Call) -> OperatorsAt:
        potential = call.potential
        cheap = CheapHamiltonians(call.hamiltonian, potential, self.tuning.box_cutoff)
        return lambda u, wfs: KPointOperators(
            wfs, partial(call.hamiltonian.apply, potential.vt_sR, potential.dedtaut_sR,
                         call.ibzwfs, call.density.D_asii, spin=wfs.spin),
            potential, cheap=cheap)

    def switched_off(self, hamiltonian: Hamiltonian) -> AbstractContextManager[None]:
        """Within the block, GPAW's H has no exact exchange."""
        return nullcontext()

    def errors(self, done: Pass) -> tuple[float, float | None]:
        """The states' whole error, and the part that is noise to the mixer."""
        return done.error, done.estimate


class AdaptiveSolver:
    """The eigensolver of one SCF loop. ``bands`` are those that must converge.

    ``gpaws`` makes GPAW's default, for a GPAW whose operators ours do not equal.
    """

    direct = False

    def __init__(self, bands: int | str, tuning: EigensolverTuning, state: LoopState,
                 exchange: SemilocalExchange, gpaws: Callable[[], Any]) -> None:
        self.bands, self.tuning, self.state, self.gpaws = bands, tuning, state, gpaws
        history = WaveFunctionHistory.for_cell(state, tuning)
        self.history, self.exchange = history, exchange
        self.passes, self.progress = Passes(history), Progress()

    def __str__(self) -> str:
        return (f'gpaw-mixers Adaptive\nConverge bands: {self.bands}\n'
                + self.exchange.description)

    def iterate(self, ibzwfs: IBZWaveFunctions, density: Density, potential: Potential,
                hamiltonian: Hamiltonian, pot_calc: PotentialCalculator,
                energies: DFTEnergies) -> tuple[float, float, DFTEnergies]:
        """Return the change of the eigenvalues, and the states' weighted |R|^2."""
        arguments = ibzwfs, density, potential, hamiltonian, pot_calc, energies
        call, checks = Call(*arguments, self.bands, self.state), self.state.checks
        reason = checks.fault(PART, partial(self._beside_gpaws, call), ibzwfs.comm,
                              ROUGHLY)
        try:
            if not reason:
                return self._iterate(call)
        except (AttributeError, ImportError, TypeError, Unknown) as failure:
            if checks.is_tested:
                raise
            reason = checks.verdicts[PART] = FAILS.format(failure)
        checks.hand_over(PART, reason)
        self.state.clear_messages()
        solver = self.gpaws()
        if call.loop:
            call.loop.scf_loop.eigensolver = solver
        return solver.iterate(*arguments)

    def _iterate(self, call: Call) -> tuple[float, float, DFTEnergies]:
        exchange, ibzwfs = self.exchange, call.ibzwfs

        # 1. A new run takes up what earlier ones have left.
        if call.iteration == 1:
            self._start_run(call)

        # 2. What has happened gives the stage, and the stage gives the effort.
        self.progress = self.progress.after(call.iteration, call.residual)
        limits = call.tolerances()
        may_end = exchange.may_end(call, self.progress, limits)
        stage = stage_of(self.state.event, self.progress, may_end)
        effort = Effort(stage, self.progress, limits, ibzwfs.nbands * len(ibzwfs.ibz),
                        self.tuning)

        # 3. Exact exchange is built from states, which may need to be refined first.
        operators, early = exchange.operators(call), Pass()
        if exchange.needs_states(stage, may_end):
            early = self.passes.take(call, operators, effort)
        effort = replace(effort, stage=exchange.renew(call, stage, may_end, early))

        # 4. Refine the states at each k-point, and look for levels that they miss.
        done = self.passes.take(call, operators, effort)

        # 5. GPAW hears the states' whole error, and the mixer the part that is noise.
        error, self.state.eigensolver_noise = exchange.errors(done)
        self.state.event = Event.RESUMED
        if effort.is_rough:
            _round_next_density(call)
        return early.change + done.change, error, call.energies

    def postprocess(self, *arguments: Any, **keywords: Any) -> None:
        """GPAW calls this once a run has converged."""
        self.exchange.end_run()
        self.state.clear_messages()

    def _beside_gpaws(self, call: Call) -> tuple[Array, Array]:
        """<p|psi>, H psi and <psi|S|psi>, by our operators and by GPAW's."""
        wfs = next(iter(call.ibzwfs))
        require(wfs, '_occ_n')
        set_projections(wfs, None)
        wfs.orthonormalize()
        with self.exchange.switched_off(call.hamiltonian):
            ours = SemilocalExchange.operators(self.exchange, call)(0, wfs)
            rows, image = ours.rows, ours.apply(wfs.psit_nX, out=wfs.psit_nX.new())
            states = single(rows.of(wfs.psit_nX))
            found, projections = ours.smooth(states), ours.project(states)
        ours.add_projectors(found, ours.atomic_hamiltonian(projections))
        call.potential.deltaH(wfs.P_ani, atomic := wfs.P_ani.new(), wfs.spin)
        wfs.pt_aiX.add_to(image, atomic)
        norms = rows.space.total(rows.space.dots(states, states) + real_dots(
            projections, ours.atomic_overlap(projections)))
        scale = math.sqrt(rows.space.weight)
        return (np.concatenate([projections, scale * found, norms], axis=None),
                np.concatenate([rows.of(wfs.P_ani), scale * rows.of(image),
                                np.ones_like(norms)], axis=None))

    def _start_run(self, call: Call) -> None:
        self.passes.start_run()
        if call.loop and not call.loop.fixed_density and self.history.start_run(
                call.loop):
            self.state.event = Event.NEW_CELL
        elif not call.ibzwfs.has_occs and self.state.event is not Event.RESTARTED:
            self.state.event = Event.BUILT
        self.exchange.start_run(call)


def _round_next_density(call: Call) -> None:
    grid, first = call.density.nt_sR.desc, next(iter(call.ibzwfs))
    if (call.ibzwfs.collinear and has_waves(first.psit_nX.desc)
            and holds_waves(grid, first.psit_nX.desc)):
        call.state.square = partial(add_rounded_density, cache(BoxTransform))
