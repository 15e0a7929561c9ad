"""The mixer that GPAW's new calculator drives."""

from functools import partial
from typing import Any

from gpaw_mixers.adapter import succession
from gpaw_mixers.adapter.callers import calling_object, gpaw_callers
from gpaw_mixers.adapter.criteria import is_cut_short
from gpaw_mixers.adapter.geometry import GridGeometry
from gpaw_mixers.adapter.last_words import LastLine, log_ending
from gpaw_mixers.adapter.new_host import NewHost
from gpaw_mixers.adapter.once import around_first_potential, intercept_once
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.sequence import RunSequence


class NewMixer:
    """``arguments`` are those of GPAW's call of ``build``."""

    def __init__(self, plan: Plan, arguments: dict[str, Any]) -> None:
        builder, components = succession.calling_builder(), arguments['ncomponents']
        last = succession.inherit('mixer', builder)
        if last and (last.plan.name, last.layout.components) != (plan.name, components):
            last = None
        # GPAW reads its set-ups anew for each cell; the old species have their models.
        self.geometry = GridGeometry(
            arguments['desc'], arguments['setups'], arguments['relpos_ac'],
            arguments['atomdist'], arguments['world'], components, components == 4,
            last.layout.geometry.species if last else ())
        self.sequence = RunSequence(plan, self.geometry)
        self.ended = self.cut_short = False
        self.maxiter: int | None = None  # a run may have its own
        if last:
            self.sequence.take_over(last)
            around_first_potential(builder, partial(self._start_cell, builder.ibz))

    def _start_cell(self, ibz: Any, pot_calc: Any, density: Any, calculate: Any) -> Any:
        host = NewHost(density, {'pot_calc': pot_calc, 'ibz': ibz})
        self.sequence.improve_start(host)
        return calculate()

    def __str__(self) -> str:
        return f'density mixing:\n  {self.sequence.plan.description}\n'

    def _loop_variables(self) -> dict[str, Any]:
        return next((variables for variables in gpaw_callers() if getattr(
            variables.get('self'), '__dict__', {}).get('mixer') is self), {})

    def reset(self) -> None:
        self.sequence.reset()
        self.ended = self.cut_short = False
        if variables := self._loop_variables():
            self.maxiter = variables.get('maxiter')
            succession.leave('mixer', variables['self'], self.sequence)
            # GPAW tells a mixer nothing of a run's end, but it calls this.
            intercept_once(variables['self'].eigensolver, 'postprocess', self._converge)
            if not variables['self'].update_density_and_potential:
                LastLine.watch(variables.get('log'))

    def _converge(self, postprocess: Any) -> Any:
        self.ended, variables = True, self._loop_variables()
        self.cut_short = 'ctx' in variables and is_cut_short(
            variables['self'].convergence, variables['ctx'])
        if (dft := calling_object('density', 'scf_loop')) is not None:
            log_ending(dft)
        return postprocess()

    def mix(self, density: Any) -> float:
        variables = self._loop_variables()
        host = NewHost(density, variables)
        error = self.sequence.mix(host)
        if self.maxiter in (1, (host.observation.iteration or 0) + 1):
            LastLine.watch(variables.get('log'))
        return error

    def move(self, relpos_ac: Array, atomdist: Any) -> None:
        self.geometry = self.geometry.moved(relpos_ac, atomdist)
        self.sequence.place(self.geometry)
        # GPAW calculates the new potential next, so this is the moment.
        if (dft := calling_object('density', 'scf_loop')) is not None:
            self.sequence.improve_start(NewHost(dft.density, vars(dft)))
        elif self.sequence.plan.extrapolates:
            self.sequence.journal.report(
                "the moved density is out of reach: the start is GPAW's own")
