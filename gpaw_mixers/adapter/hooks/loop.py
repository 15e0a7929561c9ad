"""GPAW's SCF loop, as the mixer and the eigensolver see it."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.callers import (
    called_by,
    calling_dft,
    calling_object,
    gpaw_frames,
)
from gpaw_mixers.adapter.hooks.intercept import intercept_once
from gpaw_mixers.adapter.hooks.state import ATTRIBUTE, LoopState, Outcome, state_of
from gpaw_mixers.eigen.stages import Event

ITERATION_CAP = 'maximum iterations'


class Criteria:
    """GPAW's convergence criteria, by name."""

    def __init__(self, criteria: dict[str, Any]) -> None:
        self.by_name = criteria
        cap = criteria.get(ITERATION_CAP)
        self.iteration_cap = None if cap is None else int(cap.n)

    def tolerance(self, name: str) -> float | None:
        """None if there is no such criterion, or a user's own without ``tol``."""
        tolerance = getattr(self.by_name.get(name), 'tol', None)
        return None if tolerance is None else float(tolerance)

    def last_iteration(self, maxiter: int | None) -> float:
        return min(maxiter or math.inf, self.iteration_cap or math.inf)

    def label(self, name: str) -> str:
        """A log knows a user's own criterion only by its column's heading."""
        criterion = self.by_name[name]
        is_gpaws = type(criterion).__module__.startswith('gpaw.')
        return name if is_gpaws else str(criterion.tablename)

    def numbers(self) -> dict[str, float | None]:
        """By label, the number that stands for it, as far as a log tells one."""
        def number(name: str, criterion: Any) -> Any:
            plain = (self.label(name) == name != 'eigenvalues'
                     and getattr(criterion, 'n_old', 3) == 3
                     and getattr(criterion, 'relative', True)
                     and getattr(criterion, 'rtol', math.inf) == math.inf)
            values = (getattr(criterion, key, None) for key in ('tol', 'atol', 'n'))
            value = next((each for each in values if each is not None), None)
            return np.asarray(value).item() if plain else None

        return {self.label(name): number(name, each)
                for name, each in self.by_name.items()}

    def rule_out(self, residual: float) -> bool:
        """Whether no run can end with this residual of the density, per electron."""
        limit = self.tolerance('density')
        return (limit is not None and self.label('density') == 'density'
                and self.iteration_cap is None and residual > limit)

    def cut_short(self, context: Any) -> bool:
        """Whether the cap ends the run here, although the other criteria are not met.

        GPAW calls such a run converged. All ranks must ask.
        """
        from gpaw.convergence_criteria import check_convergence

        if self.iteration_cap is None or context.niter < self.iteration_cap:
            return False
        # A criterion remembers what it has seen, so copies of them are asked.
        others = {name: copy.deepcopy(criterion) for name, criterion
                  in self.by_name.items() if name != ITERATION_CAP}
        return not check_convergence(others, context)[0]


def electrons_of(density: Any, pot_calc: Any) -> float:
    """Those by which GPAW's criteria divide."""
    return float(density.nvalence + pot_calc.charge) or 1.0


@dataclass(frozen=True)
class Loop:
    """The new calculator's loop at one moment of a run.

    Do not keep it, or the wave functions would outlive a change of the cell.
    """

    scf_loop: Any
    ibzwfs: Any
    pot_calc: Any
    density: Any
    potential: Any
    energies: Any
    log: Any
    iteration: int
    maxiter: int
    fixed_density: bool
    criteria: Criteria
    density_error: float             # electrons; the mixer's last report
    eigensolver_error: float | None  # hartree^2; the eigensolver's last report
    context: Any                     # what the criteria saw in the last iteration
    converged: bool | None           # by the criteria, in the last iteration
    met: dict[str, bool] | None      # the same for each of them

    @classmethod
    def calling(cls, part: Any = None) -> 'Loop | None':
        """The loop that has called this mixer or eigensolver; None if a user has."""
        from gpaw.new.scf import SCFLoop

        for frame in gpaw_frames():
            variables = frame.f_locals
            loop = variables.get('self')
            # A generator expression in the loop has a frame of its own.
            if isinstance(loop, SCFLoop) and frame.f_code.co_name.isidentifier() and (
                    part is None or part is loop.mixer or part is loop.eigensolver):
                try:
                    return cls._from_variables(loop, variables)
                except KeyError as error:
                    raise RuntimeError(names.gone(error.args[0], names.LOOP)) from None
        return None

    @classmethod
    def _from_variables(cls, loop: Any, variables: dict[str, Any]) -> 'Loop':
        return cls(loop, variables['ibzwfs'], variables['pot_calc'],
                   variables['density'], variables['potential'], variables['energies'],
                   variables['log'] or (lambda text: None),
                   loop.niter, variables['maxiter'],
                   not loop.update_density_and_potential, Criteria(loop.convergence),
                   float(variables.get('dens_error', math.inf)), *map(variables.get, (
                       'wfs_error', 'ctx', 'converged', 'converged_items')))

    @property
    def state(self) -> LoopState:
        return state_of(self.scf_loop)

    def join(self, state: LoopState) -> LoopState:
        """The first of our parts to arrive brings the state that both then use."""
        if ATTRIBUTE in vars(self.scf_loop):
            return self.state
        if self.fixed_density:  # GPAW then logs none of this, and a verdict needs it
            self.log(f'Bands: {self.ibzwfs.nbands}\n{self.scf_loop}')
        # GPAW's first iteration has the last functional's potential, and its residual
        # of zero would mislead the history. GPAW renews a meta-GGA's itself.
        elif state.event is Event.NEW_FUNCTIONAL and self.pot_calc.xc.type != 'MGGA':
            self.renew_potential()
        return state_of(self.scf_loop, state)

    @property
    def energy(self) -> float | None:
        """Hartree, of the last iteration."""
        return self.context and self.context.ham.e_total_extrapolated

    @property
    def iterations_left(self) -> float:
        return self.criteria.last_iteration(self.state.outcome.maxiter) - self.iteration

    @property
    def must_go_on(self) -> bool:
        """Whether the density's error keeps the next iteration from ending the run."""
        return self.criteria.rule_out(
            self.density_error / electrons_of(self.density, self.pot_calc))

    def renew_potential(self) -> None:
        """In place, with its energies, for the present density and functional."""
        new = self.pot_calc.calculate(self.density, self.ibzwfs, self.potential.vHt_x)
        for own, fresh in zip((self.potential, self.energies), new, strict=False):
            vars(own).update(vars(fresh))

    def end(self, converged: bool, at_end: Callable[[Any], None]) -> None:
        outcome = self.state.outcome
        _WatchedFile.remove(self.log)
        outcome.converged = converged
        outcome.unmet = sorted(self.criteria.label(name) for name, met
                               in (self.met or {}).items() if not met)
        if (dft := calling_dft()) is not None:
            at_end(dft)

    def start_run(self, at_end: Callable[[Any], None]) -> None:
        """Note how the run ends, and then call ``at_end`` with GPAW's ``DFT``."""
        # GPAW takes any object for the limit, and then has none.
        outcome = self.state.outcome = Outcome(
            self.maxiter if isinstance(self.maxiter, Real) else None)

        def after_convergence(call: Any, *arguments: Any, **keywords: Any) -> Any:
            if loop := Loop.calling():
                loop.end(not (loop.context and loop.criteria.cut_short(loop.context)),
                         at_end)
            return call(*arguments, **keywords)

        def after_each_line() -> None:
            loop = Loop.calling()
            if loop and loop.fixed_density and loop.eigensolver_error is not None:
                outcome.errors.append(loop.eigensolver_error)
            if loop and loop.converged is False and loop.iteration == loop.maxiter:
                loop.end(False, at_end)

        intercept_once(self.scf_loop.eigensolver, 'postprocess', 'end of the run',
                       after_convergence)
        _WatchedFile.install(self.log, after_each_line)


class _WatchedFile:
    """A stand-in for a log's file during a run, which tells of each iteration's line.

    A run that fails raises its error right after that line, and calls nothing of ours.
    """

    def __init__(self, file: Any, after_line: Callable[[], None]) -> None:
        self.file, self.after_line = file, after_line

    @classmethod
    def install(cls, log: Any, after_line: Callable[[], None]) -> None:
        cls.remove(log)  # an interrupted run leaves its own
        if hasattr(log, 'fd'):
            log.fd = cls(log.fd, after_line)

    @classmethod
    def remove(cls, log: Any) -> None:
        if isinstance(getattr(log, 'fd', None), cls):
            log.fd = log.fd.file

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)

    def flush(self) -> None:
        self.file.flush()
        if called_by('write_iteration'):
            self.after_line()


class LegacyLoop:
    """The legacy calculator's loop."""

    def __init__(self, calc: Any) -> None:
        self.calc, self.criteria = calc, Criteria(calc.scf.criteria)
        self.state = state_of(calc.scf, LoopState(Event.BUILT))

    @classmethod
    def calling(cls) -> 'LegacyLoop | None':
        """None where other code, such as LrTDDFT2, only sets up a density."""
        names.check('legacy calculator')
        if (calc := calling_object('density', 'wfs', 'hamiltonian', 'scf')) is not None:
            return cls(calc)
        if called_by('calculate_normalized_charges_and_mix'):
            return None
        raise RuntimeError(names.gone(
            'calculator that we know (in 25.7, leave GPAW_NEW unset)', names.LOOP))

    @property
    def exhausted(self) -> bool:
        """It mixes once more after its last iteration, and then raises its error."""
        return self.calc.scf.niter == self.calc.scf.maxiter and called_by('irun')

    @property
    def context(self) -> Any:
        from gpaw.scf import SCFEvent

        calc = self.calc
        return SCFEvent(dens=calc.density, ham=calc.hamiltonian, wfs=calc.wfs,
                        niter=calc.scf.niter, log=calc.log)
