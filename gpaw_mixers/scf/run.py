"""One SCF run: observe, update the models, propose, check, write."""

import math
import warnings
from dataclasses import replace

import numpy as np
from ase.units import Bohr

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.base import Hints
from gpaw_mixers.methods.order import Order
from gpaw_mixers.methods.recycling import Recycling
from gpaw_mixers.response.screening import Screening
from gpaw_mixers.scf.density_scheme import DensityScheme
from gpaw_mixers.scf.filling import Filling
from gpaw_mixers.scf.guard import make_physical
from gpaw_mixers.scf.journal import Journal
from gpaw_mixers.scf.meter import Meter
from gpaw_mixers.scf.pairing import SpinPairing
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.potential_scheme import PotentialScheme
from gpaw_mixers.scf.record import Record, Step
from gpaw_mixers.scf.rescue import Rescue
from gpaw_mixers.system.host import Host, Observation
from gpaw_mixers.system.layout import Layout

# Of the residual. The next one may be ten times smaller, and differences of
# residuals must stand well above the potential's noise.
NOISE_SHARE = 3e-3
# Electrons per electron. An instability that shows below this is the final state's.
NEAR_THE_END = 3e-3


class Run:
    """It starts from the density that the host holds.

    Along a path, ``initial_moments`` are those of the first geometry.
    """

    def __init__(self, plan: Plan, layout: Layout, host: Host, journal: Journal,
                 recycling: Recycling | None,
                 initial_moments: list[list[float]]) -> None:
        if plan.quantity == 'potential':
            host.potentials()
        if plan.spin == 'channels' and layout.components == 4:
            raise ValueError("spin='channels' needs collinear spins: "
                             "use spin='transform' or spin='separate'")
        self.plan, self.layout, self.journal = plan, layout, journal
        self.recycling = recycling
        self.meter = Meter(layout)
        self.input = layout.pack(host.read())
        self.residual = math.inf  # of the last input but one, per electron
        lengths = np.linalg.norm(layout.geometry.box.cell, axis=1)
        self.record = Record(
            plan.name, k_points=host.observation.k_points,
            initial_moments=initial_moments or self.meter.moments(self.input),
            cell_length=float(Bohr * lengths.max()))
        self.scheme: DensityScheme | PotentialScheme | None = None
        self.screening: Screening | None = None
        self.guarded = plan.guarded and plan.quantity == 'density'
        self.rescue, self.filling = Rescue(), Filling(layout)
        self.pairing = SpinPairing(
            self.meter.absolute_moment(self.input) + np.abs(initial_moments).sum()
            if self.guarded and layout.components > 1 else math.inf)
        self.lag_matters = False
        # An extrapolated density converges before GPAW's states have caught up with the
        # atoms. Their lag would act as friction, and drain the energy in dynamics.
        self.extrapolated = False

    def mix(self, host: Host) -> float:
        """Write the next input to the host; return the output's true residual."""
        try:
            return self._iterate(host)
        except BaseException:
            # Half an update is worse than none, and the user may try again.
            self.scheme = self.screening = None
            raise

    def _iterate(self, host: Host) -> float:
        layout, seen = self.layout, host.observation
        electrons = seen.electrons or 1.0
        output = layout.pack(host.read())
        residual = output - self.input
        error, magnetic, step = self.meter.measure(host, output, residual)
        self._add_to_record(step, seen)

        if self.pairing.breaks(magnetic, error):
            self._start_afresh()
        scheme = self.scheme = self.scheme or self._new_scheme()
        proposal = self._go_back(error / electrons, seen)
        paired = self.pairing.holds and self.rescue.keeps_order
        if paired:
            residual[1:] = 0.0
        if proposal is None:
            # GPAW's error is infinite while bands are lacking.
            noise = np.nan_to_num(seen.eigensolver_error or 0.0, posinf=0.0)
            proposal = self._propose(scheme, host, output, residual, Hints(
                electrons, float(noise), error / electrons, magnetic / electrons,
                from_calculator=True, damping=self.rescue.damping,
                order=self._order(), settled=self.rescue.settled))
            step.add_history(scheme.methods)
            self._free_trapped_shells(proposal, output)
        if paired:
            proposal[1:] = 0.0
        if make_physical(layout, proposal, self.input, output, electrons):
            step.events.append('kept the density positive')
        host.write(layout.unpack(proposal))
        del proposal, output, residual
        self.input = layout.pack(host.read())  # now with the host's symmetry

        error = max(error, scheme.finish(host))
        if self.plan.limits_noise:
            host.limit_noise(NOISE_SHARE * error)
            if self.extrapolated:
                host.limit_lag()
            elif self.lag_matters and host.limit_lag():
                self.journal.report('the eigensolver takes twice its steps for the '
                                    'rest of this run, since it is a hard one')
        self.residual = error / electrons
        step.residual = error / (seen.nominal_electrons or 1.0)
        step.events += self.journal.flush(host)
        return error

    def _start_afresh(self) -> None:
        """The run now heads for another state than that of its history."""
        self.scheme, self.rescue, self.record.unstable = None, Rescue(), False

    def _go_back(self, residual: float, seen: Observation) -> Array | None:
        """The best input of a run that is in trouble."""
        if not self.guarded:
            return None
        energy = float(self.layout.space.agree(np.array([seen.energy or 0.0]))[0])
        if (found := self.rescue.watch(self.input, residual, energy)) is None:
            return None
        self.journal.report(found[1])
        self.scheme, self.lag_matters, self.record.unstable = None, True, False
        return found[0].copy()

    def _order(self) -> Order | None:
        if not (self.guarded and self.record.initial_moments
                and self.rescue.keeps_order):
            return None
        return Order(np.array(self.record.initial_moments),
                     np.array(self.meter.moments(self.input)),
                     self.meter.magnetisation(self.input))

    def _propose(self, scheme: DensityScheme | PotentialScheme, host: Host,
                 output: Array, residual: Array, hints: Hints) -> Array:
        if self.screening is not None:
            self.screening.update(host, output, hints.residual)
        for method in scheme.methods:
            method.hints = hints
        proposal = scheme.step(self.input, residual, host)
        on_saddle = any(method.on_saddle for method in scheme.methods)
        self.rescue.held_order |= on_saddle
        self.rescue.turned_over = bool(hints.order and hints.order.turned_over)
        self.record.unstable = hints.residual < NEAR_THE_END and (
            on_saddle or self.record.unstable)
        if self.screening is not None:
            self.screening.release()
            if scheme.methods[0].overshot:
                self.screening.fade()
            if on_saddle:
                self.screening.stay_on_saddle()
        # A lagging eigensolver acts as friction on a soft mode.
        self.lag_matters |= any(method.creeping for method in scheme.methods)
        return proposal

    def _free_trapped_shells(self, proposal: Array, output: Array) -> None:
        if self.guarded and (atoms := self.filling.refill(proposal, output)):
            self.journal.report(
                'symmetry held orbitals half filled, so the run goes on from whole '
                f'ones, in the +U shell of atom {", ".join(map(str, atoms))}')
            self._start_afresh()

    def _add_to_record(self, step: Step, seen: Observation) -> None:
        if seen.iteration is not None:
            if seen.iteration <= len(self.record):  # a retry counts from one
                self.record = replace(self.record, steps=[])
            self.record.set_length(seen.iteration - 1)
        self.record.steps.append(step)
        self.record.lacks_bands = (len(self.record) > 2
                                   and seen.eigensolver_error == np.inf)
        for loss in seen.lost:
            warnings.warn(f'gpaw-mixers: {loss}', stacklevel=1)
            self.journal.report(loss)

    def _new_scheme(self) -> DensityScheme | PotentialScheme:
        plan = self.plan
        if plan.screening is not None:
            self.screening = plan.screening(self.layout, self.journal.report)
            if self.rescue.simplest_screening:
                self.screening = self.screening.simplest()
        if plan.quantity == 'potential':
            return PotentialScheme(plan, self.layout, self.screening)
        scheme = DensityScheme(plan, self.layout, self.screening)
        if self.recycling is not None and not self.rescue.attempts:
            scheme.recycle(self.recycling)
        return scheme
