"""The mixer that GPAW's new calculator drives."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from gpaw_mixers.electrodes.gpaw_potentiostat import watch_potentiostat
from gpaw_mixers.electrodes.gpaw_solvent import (SOLVENT, allow_rough_solve,
                                                 install_solves, residual_after_move)
from gpaw_mixers.hybrids.gpaw_holes import unshare_holes
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.mixing.gpaw_host import NewHost
from gpaw_mixers.mixing.gpaw_kinetic import KineticDensityMixing, is_bearable, tilt
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.mixing.run import SCFRun
from gpaw_mixers.mixing.sequence import RunSequence
from gpaw_mixers.seam.criteria import ITERATION_CAP
from gpaw_mixers.seam.extending import extend
from gpaw_mixers.seam.fermi_level import GuardedLevels
from gpaw_mixers.seam.geometry import GridGeometry
from gpaw_mixers.seam.loop import Loop, state_of
from gpaw_mixers.seam.types import (IBZ, AtomDistribution, Density,
                                    DFTComponentsBuilder, IBZWaveFunctions,
                                    PotentialCalculator)

MOST_HALVINGS = 4  # of a meta-GGA's step, which is then as short as GPAW's own


class NewMixer:
    """The mixer of one SCF loop. ``arguments`` are those of GPAW's ``build``."""

    def __init__(self, plan: Plan, arguments: dict[str, Any],
                 builder: DFTComponentsBuilder | None) -> None:
        self.state = state = state_of(builder)
        components = arguments['ncomponents']
        last, kinetic = state.recalled.pop('mixer', (None, None))
        if last and (last.plan.name, last.layout.components) != (plan.name, components):
            last = None
        # GPAW reads its set-ups anew for each cell. The old species are kept, since
        # their shell models are cached.
        self.geometry = GridGeometry(
            arguments['desc'], arguments['setups'], arguments['relpos_ac'],
            arguments['atomdist'], arguments['world'], components, components == 4,
            last.layout.geometry.species if last else ())
        self.sequence = RunSequence(plan, self.geometry)
        self.kinetic = KineticDensityMixing(plan.tuning.positivity.thin_tau)
        if builder is None:
            return
        self.asked = builder.params.convergence
        if plan.limits_noise:
            expected = SOLVENT.moved_residual if last else SOLVENT.first_residual
            state.starts.append(partial(self._start_solvent,
                                        expected * state.run_follows))
        if last:
            self.sequence.take_over(last)
            state.starts.append(partial(self._start_cell, builder.ibz,
                                        last.layout.geometry.box, kinetic))

    def _start_solvent(self, residual: float, pot_calc: PotentialCalculator,
                       *_: Any) -> None:
        """The first potential may be rough, unless its iteration might end the run."""
        limit = self.asked.get('density', 0.0)
        goes_on = (isinstance(limit, float) and limit < math.inf
                   and not self.asked.keys() & {ITERATION_CAP, 'custom'}
                   and not self.state.hold.needs_energy)
        install_solves(pot_calc.poisson_solver, self.state.checks)
        allow_rough_solve(pot_calc.poisson_solver, residual * goes_on)

    def _start_cell(self, ibz: IBZ, old: Box, kinetic: KineticDensityMixing,
                    pot_calc: PotentialCalculator, density: Density, _: Any) -> None:
        if density.taut_sR is not None:
            kinetic.carry(old, self.geometry.box, density.taut_sR)
        self.sequence.improve_start(NewHost(density, pot_calc, ibz))

    def __str__(self) -> str:
        return f'density mixing:\n  {self.sequence.plan.description}\n'

    def reset(self) -> None:
        self.sequence.reset()
        if loop := self.state.loop:
            self.state.clear_messages()
            loop.kept['mixer'] = self.sequence, self.kinetic
            extend(loop.ibzwfs, GuardedLevels, loop_state=self.state)
            watch_potentiostat(loop)

    def mix(self, density: Density) -> float:
        state, is_output = self.state, self.sequence.run is not None
        if (loop := state.loop) is None:
            return self.sequence.mix(NewHost(density))
        host = NewHost(density, loop.pot_calc, loop.ibzwfs.ibz, loop.ibzwfs, loop)
        error = self.sequence.mix(host)
        state.weights = self.sequence.run.weights if self.sequence.run else None
        if self.sequence.plan.follows_orbitals:
            if is_output and host.observation.exact_exchange:
                unshare_holes(state, loop.ibzwfs)
            if host.observation.meta_gga and density.taut_sR is not None:
                self.kinetic.follow(density.taut_sR,
                                    state.weights if is_output else None)
                if is_output and (run := self.sequence.run) and run.constraints:
                    state.amend = partial(self._bearable, loop, run, host)
                    if run.constraints.has_rough_tails and density.collinear:
                        error += tilt(density.nt_sR)
        return error

    def _bearable(self, loop: Loop, run: SCFRun, host: NewHost,
                  calculate: Callable[[], Any]) -> Any:
        """A meta-GGA's next potential, from a shorter step if it has spikes."""
        result = calculate()
        for _ in range(MOST_HALVINGS):
            if is_bearable(loop.potential, loop.ibzwfs.comm, result[0]):
                break
            assert run.constraints and loop.density.taut_sR is not None
            run.constraints.has_rough_tails = True
            run.halve_step(host)
            self.kinetic.halve_step(loop.density.taut_sR)
            if loop.density.collinear:
                tilt(loop.density.nt_sR)
            result = calculate()
        return result

    def move(self, relpos_ac: Array, atomdist: AtomDistribution) -> None:
        self.geometry = self.geometry.moved(relpos_ac, atomdist)
        self.sequence.place(self.geometry)
        self.state.starts.append(self._start_geometry)

    def _start_geometry(self, pot_calc: PotentialCalculator, density: Density,
                        ibzwfs: IBZWaveFunctions) -> None:
        self.sequence.improve_start(NewHost(density, pot_calc, ibzwfs.ibz, ibzwfs))
        if self.sequence.plan.limits_noise:
            self._start_solvent(
                residual_after_move(self.sequence.record, density.nvalence), pot_calc)
