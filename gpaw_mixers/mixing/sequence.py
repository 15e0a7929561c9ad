"""A calculator's SCF runs, one geometry after another."""

import math

from gpaw_mixers.mixing.extrapolation import Extrapolation
from gpaw_mixers.mixing.notices import Notices
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.mixing.run import SCFRun
from gpaw_mixers.system.geometry import Geometry
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout
from gpaw_mixers.system.record import Record


class RunSequence:
    """The state that successive SCF runs share."""

    def __init__(self, plan: Plan, geometry: Geometry) -> None:
        self.plan = plan
        self.record = Record(plan.name)  # of the last run
        # Past densities may take no more memory than the history of one run.
        self.extrapolation = Extrapolation(plan.tuning.path,
                                           plan.history * plan.extrapolates)
        self.last_moments: list[list[float]] | None = None  # of the last output
        self.notices = Notices()  # for the next run
        self.run: SCFRun | None = None
        self.layout = Layout(geometry)
        plan.require_memory(self.layout.space)

    def place(self, geometry: Geometry) -> None:
        """End the run, and move the atoms."""
        self.reset()
        old, self.layout = self.layout, Layout(geometry)
        self.extrapolation.move(old, self.layout, self.notices.report)

    def take_over(self, other: 'RunSequence') -> None:
        """Go on from another cell's runs. ``other`` is left with no past densities."""
        other.reset()
        self.record.initial_moments = other.record.initial_moments
        self.last_moments = other.last_moments
        self.extrapolation, other.extrapolation = (other.extrapolation,
                                                   self.extrapolation)
        self.extrapolation.move(other.layout, self.layout, self.notices.report)

    def improve_start(self, host: Host) -> None:
        """Replace the host's first density for this geometry with a better one."""
        self.extrapolation.improve(self.layout, host, self.notices.report)

    @property
    def is_steering(self) -> bool:
        """Whether the run would move an electrode's charge."""
        charging = self.run and self.run.charged.charging
        return self.plan.steers_charge and not (charging and charging.has_given_up)

    def reset(self) -> None:
        """End the run: the next density is a first input."""
        self.run = None

    def mix(self, host: Host) -> float:
        if self.run is None:
            self.run = SCFRun(self.plan, self.layout, host, self.notices,
                              self.record.initial_moments,
                              extrapolated=bool(self.extrapolation.snapshots))
            self.notices, self.record = Notices(), self.run.record
            self.record.previous_moments = self.last_moments
            return math.inf
        try:
            error = self.run.mix(host)
        finally:
            self.record = self.run.record
        self.last_moments = self.record.steps[-1].moments or None
        self.extrapolation.follow(host, self.run.input, self.run.electrons,
                                  self.run.residual)
        return error
