"""The wrapper of the mixer's step that moves an electrode's charge with it."""

from ase.units import Ha

from gpaw_mixers.electrodes.charging import ChargedScreening, Charging
from gpaw_mixers.electrodes.tuning import ChargingTuning
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.base import Report
from gpaw_mixers.system.iteration import Iteration, Stepper
from gpaw_mixers.system.layout import Layout


class ChargedStep:
    """A ``Stepper`` that follows a set potential, if there is one and it ``steers``."""

    def __init__(self, inner: Stepper, layout: Layout, steers: bool,
                 tuning: ChargingTuning, report: Report) -> None:
        self.inner, self.layout, self.steers = inner, layout, steers
        self.tuning, self.report = tuning, report
        self.charging: Charging | None = None

    def forget(self) -> None:
        self.inner.forget()

    def __call__(self, now: Iteration) -> Array:
        host, layout = now.host, self.layout
        if not (electrode := host.electrode()):
            return self.inner(now)
        now.step.potential, now.step.excess = electrode.potential * Ha, electrode.excess
        now.has_electrode = True
        now.energy += electrode.target * electrode.excess  # the grand energy
        if host.observation.prescribed or not (self.steers and electrode.may_steer):
            return self.inner(now)
        charging = self.charging = self.charging or Charging(
            layout, electrode, layout.grids(now.input)[0] - host.core(), self.tuning,
            self.report)
        if charging.changes_course(electrode, now.error, host.observation.electrons):
            self.forget()
        if charging.is_steering:
            now.error = charging.add_to(now.residual, host, electrode)
            # In a gap the potential moves by volts for no charge worth counting.
            if (abs(electrode.potential - electrode.target)
                    > self.tuning.margin * electrode.tolerance):
                now.must_go_on()
            now.screening = lambda screening: ChargedScreening(screening, charging)
            proposal = self.inner(now)
            gain = charging.take(proposal, now.input, electrode)
        elif gain := charging.retreat(proposal := self.inner(now), electrode):
            self.forget()
        if gain:
            now.output += gain * charging.shape
            now.electrons += gain
        return proposal
