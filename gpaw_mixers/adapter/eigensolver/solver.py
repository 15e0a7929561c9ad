"""The eigensolver that GPAW's new calculator drives; ``iterate`` shows an iteration."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

from gpaw_mixers.adapter.eigensolver.call import Call
from gpaw_mixers.adapter.eigensolver.cheap import add_rounded_density, holds_waves
from gpaw_mixers.adapter.eigensolver.exchange import SemilocalExchange
from gpaw_mixers.adapter.eigensolver.path import WaveFunctionHistory
from gpaw_mixers.adapter.eigensolver.sweeping import Sweep, Sweeper
from gpaw_mixers.adapter.geometry import has_waves
from gpaw_mixers.adapter.hooks.loop import Loop
from gpaw_mixers.adapter.hooks.state import LoopState
from gpaw_mixers.adapter.hooks.wave_functions import square_in_next_density
from gpaw_mixers.adapter.symmetry import check_grid
from gpaw_mixers.eigen.box_transform import BoxTransform
from gpaw_mixers.eigen.effort import Effort
from gpaw_mixers.eigen.stages import Event, Progress, stage_of
from gpaw_mixers.tuning import EigensolverTuning


class AdaptiveSolver:
    """The eigensolver of one SCF loop. ``bands`` are those that must converge."""

    direct = False

    def __init__(self, bands: Any, tuning: EigensolverTuning, state: LoopState,
                 history: WaveFunctionHistory, exchange: SemilocalExchange) -> None:
        self.bands, self.tuning, self.state = bands, tuning, state
        self.history, self.exchange = history, exchange
        self.sweeper, self.progress = Sweeper(history), Progress()

    def __str__(self) -> str:
        return (f'gpaw-mixers Adaptive\nConverge bands: {self.bands}\n'
                + self.exchange.description)

    def iterate(self, ibzwfs: Any, density: Any, potential: Any, hamiltonian: Any,
                pot_calc: Any, energies: Any) -> tuple[float, float, Any]:
        """Return the change of the eigenvalues, and the states' weighted |R|^2."""
        exchange, loop = self.exchange, Loop.calling(self)
        self.state = loop.join(self.state) if loop else self.state
        call = Call(ibzwfs, density, potential, hamiltonian, pot_calc, self.bands, loop,
                    self.state)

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
        operators, early = exchange.operators(call), Sweep()
        if exchange.needs_states(stage, may_end):
            early = self.sweeper.sweep(call, operators, effort)
        effort = replace(effort, stage=exchange.renew(call, stage, may_end, early))

        # 4. Refine the states at each k-point, and look for levels that they miss.
        sweep = self.sweeper.sweep(call, operators, effort)

        # 5. GPAW hears the states' whole error, and the mixer the part that is noise.
        error, self.state.eigensolver_noise = exchange.errors(sweep)
        self.state.event = Event.RESUMED
        if effort.is_rough:
            _round_next_density(call, limits.loose)
        return early.change + sweep.change, error, energies

    def postprocess(self, *arguments: Any, **keywords: Any) -> None:
        """GPAW calls this once a run has converged."""
        self.exchange.end_run()
        self.state.clear_messages()

    def _start_run(self, call: Call) -> None:
        if call.residual is not None:
            check_grid(call.density, call.ibzwfs)
        self.sweeper.start_run()
        if call.loop and not call.loop.fixed_density and self.history.start_run(
                call.loop):
            self.state.event = Event.NEW_CELL
        elif not call.ibzwfs.has_occs and self.state.event is not Event.RESTARTED:
            self.state.event = Event.BUILT
        self.exchange.start_run(call)


def _round_next_density(call: Call, is_loose: bool) -> None:
    grid, first = call.density.nt_sR.desc, next(iter(call.ibzwfs))
    if (call.ibzwfs.collinear and has_waves(first.psit_nX.desc)
            and holds_waves(grid, first.psit_nX.desc)):
        square_in_next_density(call.density,
                               partial(add_rounded_density, cache(BoxTransform)),
                               is_loose)
