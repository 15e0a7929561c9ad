"""One SCF run. ``SCFRun._iterate`` shows a whole iteration of the mixer."""

import math
from dataclasses import replace

import numpy as np
from ase.units import Bohr

from gpaw_mixers.electrodes.steering import ChargedStep
from gpaw_mixers.hybrids.touching import Touching
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.base import Hints
from gpaw_mixers.mixing.guard import make_physical
from gpaw_mixers.mixing.meter import Meter
from gpaw_mixers.mixing.notices import Notices
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.mixing.safeguard import Constraints, Safeguard
from gpaw_mixers.mixing.stepping import HistoryStep
from gpaw_mixers.support.scales import PATIENCE
from gpaw_mixers.system.host import Host, Observation
from gpaw_mixers.system.iteration import Iteration
from gpaw_mixers.system.layout import Layout
from gpaw_mixers.system.record import Record, Step


class SCFRun:
    """One SCF run, from the density that the host holds.

    Along a path, ``initial_moments`` are those of the first geometry, and that density
    may be ``extrapolated``.
    """

    def __init__(self, plan: Plan, layout: Layout, host: Host, notices: Notices,
                 initial_moments: list[list[float]], extrapolated: bool) -> None:
        if plan.quantity == 'potential':
            host.potentials()  # raises if they cannot be mixed
        if plan.spin == 'channels' and layout.components == 4:
            raise ValueError("spin='channels' needs collinear spins: "
                             "use spin='transform' or spin='separate'")
        self.plan, self.layout, self.notices = plan, layout, notices
        self.meter = Meter(layout, plan.tuning.step.shell_weight)
        self.input = layout.pack(host.read())
        self.residual = math.inf  # of the last output, per electron
        lengths = np.linalg.norm(layout.geometry.box.cell, axis=1)
        self.record = Record(
            plan.name, k_points=host.observation.k_points,
            initial_moments=initial_moments or self.meter.moments(self.input),
            cell_length=float(Bohr * lengths.max()))
        self.electrons = host.observation.electrons  # of ``input``
        self.extrapolated, self.touching = extrapolated, Touching()
        # The ends of a plain step, which a meta-GGA may need in place of the last one
        self.plain_step: list[Array] = []

        # From the inside out: the history's step, and what wraps it.
        self.history = HistoryStep(plan, layout, notices.report)
        self.safeguard = Safeguard(
            self.history, self.meter, self.input, np.array(self.record.initial_moments),
            extrapolated) if plan.guarded and plan.quantity == 'density' else None
        self.charged = ChargedStep(self.safeguard or self.history, layout,
                                   plan.steers_charge, plan.tuning.charging,
                                   notices.report)
        self.constraints = Constraints(self.charged, self.safeguard, self.input,
                                       extrapolated) if self.safeguard else None
        if extrapolated:
            host.double_eigensolver_steps()

    def mix(self, host: Host) -> float:
        """Write the next input to the host; return the output's true residual."""
        try:
            return self._iterate(host)
        except BaseException:
            # The user may go on after an interruption, but not from half an update.
            self.history.forget()
            raise

    @property
    def weights(self) -> Array | None:
        """Those of the last outputs in the next input, if one method gave them any."""
        methods = self.history.methods
        return methods[0].weights if len(methods) == 1 else None

    def halve_step(self, host: Host) -> None:
        """For a meta-GGA's spiky potential: half a plain step, which is smooth."""
        start, end = self.plain_step
        self.plain_step[1] = (start + end) / 2
        host.write(self.layout.unpack(self.plain_step[1]))
        self.input = self.layout.pack(host.read())
        self.record.steps[-1].events.append('halved a step for the meta-GGA')

    def _iterate(self, host: Host) -> float:
        layout, seen = self.layout, host.observation

        # 1. Measure how far the output is from the input.
        now = self._measure(host)

        # 2. Step. On its way in and out it passes the constraints, an electrode's
        # charge and the safeguard.
        proposal = (self.constraints or self.charged)(now)

        # 3. Hand over a density that is physically possible.
        if make_physical(layout, proposal, self.input, now.output, now.electrons):
            now.step.events.append('kept the density positive')
        host.write(layout.unpack(proposal))
        self.plain_step = [self.input, now.output] if seen.meta_gga else []
        error, self.electrons, step = now.error, now.electrons, now.step
        del proposal, now
        self.input = layout.pack(host.read())  # now with the host's symmetry
        if self.history.scheme:
            error = max(error, self.history.scheme.finish(host))

        # 4. Ask that the next output be accurate enough to learn from.
        self.residual = error / self.electrons
        step.residual = error / (seen.nominal_electrons or 1.0)
        self.record.unstable = bool(self.safeguard and self.safeguard.is_on_saddle)
        if self.plan.limits_noise:
            self._limit_noise(host, error)
        step.events += self.notices.flush(host)
        return error

    def _measure(self, host: Host) -> Iteration:
        seen, output = host.observation, self.layout.pack(host.read())
        residual, electrons = output - self.input, seen.electrons or 1.0
        error, magnetic, step = self.meter.measure(host, output, residual)
        self._add_to_record(step, seen)
        if self.plan.follows_orbitals and seen.exact_exchange and (
                bands := host.bands()) and (remark := self.touching.remark(
                    bands, error / electrons < (seen.tolerance or 0.0))):
            self.notices.report(remark)
        hints = Hints(  # GPAW's eigensolver error is infinite while bands are lacking.
            eigensolver_error=float(np.nan_to_num(
                seen.eigensolver_noise or seen.eigensolver_error or 0.0, posinf=0.0)),
            prescribed=seen.prescribed,
            lagging=seen.lagging_potential or seen.meta_gga
            and len(self.record) > PATIENCE)
        return Iteration(host=host, input=self.input, output=output, residual=residual,
                         error=error, magnetic=magnetic, electrons=electrons,
                         energy=seen.energy or 0.0, step=step, hints=hints)

    def _add_to_record(self, step: Step, seen: Observation) -> None:
        if seen.iteration is not None:
            if seen.iteration <= len(self.record):  # a retry counts from one
                self.record = replace(self.record, steps=[])
            self.record.set_length(seen.iteration - 1)
        self.record.steps.append(step)
        self.record.lacks_bands = (len(self.record) > 2
                                   and seen.eigensolver_error == np.inf)

    def _limit_noise(self, host: Host, error: float) -> None:
        host.ask_poisson_solver(error, self.plan.tuning.step.poisson_noise)
        # An eigensolver that lags acts as friction: on a soft mode, and in dynamics on
        # the atoms, since an extrapolated density converges before the states do.
        # A density that has met its criterion twice waits for the states alone.
        last, seen = self.record.series('residual')[-2:], host.observation
        if self.extrapolated or (len(last) == 2 and seen.states_lag
                                 and last.max() < (seen.tolerance or 0.0)):
            host.double_eigensolver_steps()
        elif (self.safeguard and self.safeguard.is_hard
              and host.double_eigensolver_steps()):
            self.notices.report('the eigensolver takes twice its steps for the rest '
                                'of this run, since it is a hard one')
