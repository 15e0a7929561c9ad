"""The mixer that GPAW's new calculator drives."""

from functools import partial
from typing import Any, NoReturn

from gpaw_mixers.adapter.geometry import GridGeometry
from gpaw_mixers.adapter.holes import unshare_holes
from gpaw_mixers.adapter.hooks import potentiostat
from gpaw_mixers.adapter.hooks.builder import (
    before_first_potential,
    calling_builder,
    from_last_cell,
    keep_for_next_cell,
    run_must_follow,
    state_being_built,
)
from gpaw_mixers.adapter.hooks.callers import calling_dft
from gpaw_mixers.adapter.hooks.fermi_level import guard_next_search
from gpaw_mixers.adapter.hooks.loop import Loop
from gpaw_mixers.adapter.hooks.potentials import retry_next_potential
from gpaw_mixers.adapter.hooks.solvent import allow_rough_solve, renew_cavity
from gpaw_mixers.adapter.hooks.stand_ins import after_making
from gpaw_mixers.adapter.hooks.state import state_of
from gpaw_mixers.adapter.mixer.kinetic import KineticDensityMixing, is_bearable, tilt
from gpaw_mixers.adapter.mixer.new_host import NewHost
from gpaw_mixers.adapter.mixer.recording import log_ending
from gpaw_mixers.adapter.mixer.solvent import (
    SOLVENT,
    install_solves,
    residual_after_move,
)
from gpaw_mixers.adapter.symmetry import check_grid
from gpaw_mixers.diagnostics.electrode import UNMET
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.run import SCFRun
from gpaw_mixers.scf.sequence import RunSequence

MOST_HALVINGS = 4  # of a meta-GGA's step, which is then as short as GPAW's own


def _blow_up(sign: str) -> NoReturn:
    from gpaw import KohnShamConvergenceError

    what = 'the potential'
    if loop := Loop.calling():
        what = 'the meta-GGA' if loop.pot_calc.xc.type == 'MGGA' else what
        loop.state.outcome.blown_up = True
        loop.end(False, log_ending)
    raise KohnShamConvergenceError(
        f'{what} has blown up: {sign}. That happens where the density is thin, as in a '
        'vacuum.')


def _log_unsettled_potential(dft: Any) -> None:
    outcome = state_of(dft.scf_loop).outcome
    outcome.converged, outcome.unmet = False, [UNMET]
    log_ending(dft)


def _start_solvent(params: Any, residual: float, pot_calc: Any) -> None:
    install_solves(pot_calc.poisson_solver)
    allow_rough_solve(pot_calc.poisson_solver, residual * run_must_follow(params))


class NewMixer:
    """The mixer of one SCF loop. ``arguments`` are those of GPAW's ``build``."""

    def __init__(self, plan: Plan, arguments: dict[str, Any]) -> None:
        builder, components = calling_builder(), arguments['ncomponents']
        last, kinetic = from_last_cell('mixer', builder) or (None, None)
        if last and (last.plan.name, last.layout.components) != (plan.name, components):
            last = None
        # GPAW reads its set-ups anew for each cell. The old species are kept, since
        # their shell models are cached.
        self.geometry = GridGeometry(
            arguments['desc'], arguments['setups'], arguments['relpos_ac'],
            arguments['atomdist'], arguments['world'], components, components == 4,
            last.layout.geometry.species if last else ())
        self.sequence = RunSequence(plan, self.geometry)
        self.state = state_being_built(builder)
        self.kinetic = KineticDensityMixing(plan.tuning.positivity.thin_tau)
        if builder is not None:
            after_making(builder, 'create_potential_calculator', renew_cavity, 'cavity')
        if plan.limits_noise and builder is not None:
            expected = SOLVENT.moved_residual if last else SOLVENT.first_residual
            after_making(builder, 'create_potential_calculator',
                         partial(_start_solvent, builder.params, expected), 'solvent')
        if last and kinetic:
            self.sequence.take_over(last)
            before_first_potential(builder, partial(
                self._start_cell, builder.ibz, last.layout.geometry.box, kinetic))

    def _start_cell(self, ibz: Any, old: Box, kinetic: KineticDensityMixing,
                    pot_calc: Any, density: Any) -> None:
        kinetic.carry(old, self.geometry.box, density.taut_sR)
        self.sequence.improve_start(NewHost(density, pot_calc, ibz))

    def __str__(self) -> str:
        return f'density mixing:\n  {self.sequence.plan.description}\n'

    def reset(self) -> None:
        self.sequence.reset()
        if loop := Loop.calling(self):
            if not loop.fixed_density:
                check_grid(loop.density, loop.ibzwfs)
            keep_for_next_cell('mixer', loop.scf_loop, (self.sequence, self.kinetic))
            loop.join(self.state).clear_messages()
            loop.start_run(at_end=log_ending)
            loop.state.blow_up = _blow_up
            if control := potentiostat.find(loop.pot_calc):
                potentiostat.before_giving_up(control, _log_unsettled_potential)
                potentiostat.refuse_overflow(control)
                if strangers := potentiostat.strangers(control):
                    loop.log('(gpaw-mixers) the potentiostat sets the charge between '
                             f'runs, since we do not know {strangers[0]}')

    def mix(self, density: Any) -> float:
        if (loop := Loop.calling(self)) is None:
            return self.sequence.mix(NewHost(density))
        state, is_output = loop.join(self.state), self.sequence.run is not None
        host = NewHost(density, loop.pot_calc, loop.ibzwfs.ibz, loop.ibzwfs, loop)
        error = self.sequence.mix(host)
        state.weights = self.sequence.run.weights if self.sequence.run else None
        if self.sequence.plan.follows_orbitals:
            if is_output and host.observation.exact_exchange:
                unshare_holes(state, loop.ibzwfs)
            if host.observation.meta_gga:
                self.kinetic.follow(density.taut_sR,
                                    state.weights if is_output else None)
                if is_output and (run := self.sequence.run) and run.guarded:
                    self._guard_next_potential(loop, run, host)
                    if run.has_rough_tails and density.collinear:
                        error += tilt(density.nt_sR)
        guard_next_search(loop.ibzwfs, _blow_up)
        return error

    def _guard_next_potential(self, loop: Loop, run: SCFRun, host: NewHost) -> None:
        def halve_step() -> None:
            run.halve_step(host)
            self.kinetic.halve_step(loop.density.taut_sR)
            if loop.density.collinear:
                tilt(loop.density.nt_sR)

        retry_next_potential(loop.pot_calc, partial(is_bearable, loop.potential,
                                                    loop.ibzwfs.comm),
                             halve_step, MOST_HALVINGS)

    def move(self, relpos_ac: Array, atomdist: Any) -> None:
        self.geometry = self.geometry.moved(relpos_ac, atomdist)
        self.sequence.place(self.geometry)
        # GPAW calculates the new potential next, so the density must change now.
        if (dft := calling_dft()) is not None:
            self.sequence.improve_start(NewHost.of(dft))
            expected = residual_after_move(self.sequence.record, dft.density.nvalence)
            allow_rough_solve(dft.pot_calc.poisson_solver,
                              expected * run_must_follow(dft.params))
