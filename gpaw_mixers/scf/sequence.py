"""A calculator's SCF runs, one geometry after another."""

import math

from gpaw_mixers.scf.carrying import Carried
from gpaw_mixers.scf.journal import Journal
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.record import Record
from gpaw_mixers.scf.run import Run
from gpaw_mixers.system.geometry import Geometry
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout


class RunSequence:
    """It holds what outlives a geometry, as ``Layout`` does for a ``Run``."""

    def __init__(self, plan: Plan, geometry: Geometry) -> None:
        self.plan = plan
        self.record = Record(plan.name)  # of the last run
        self.carried = Carried(plan.history) if plan.extrapolates else None
        self.journal = Journal()
        self.run: Run | None = None
        self.layout = Layout(geometry)
        plan.require_memory(self.layout.space)

    def place(self, geometry: Geometry) -> None:
        self.reset()
        old, self.layout = self.layout, Layout(geometry)
        if self.carried is not None:
            self.carried.move(old, self.layout, self.journal.report)

    def take_over(self, other: 'RunSequence') -> None:
        """Go on from another cell's runs. ``other`` is left with no memory."""
        other.reset()
        self.record.initial_moments = other.record.initial_moments
        self.carried, other.carried = other.carried, self.carried
        if self.carried is not None:
            self.carried.move(other.layout, self.layout, self.journal.report)

    def improve_start(self, host: Host) -> None:
        """Replace the host's first density for this geometry with a better one."""
        if self.carried is not None:
            self.carried.extrapolation.improve(self.layout, host, self.journal.report)

    def reset(self) -> None:
        """End the run: the next density is a first input."""
        self.run = None

    def mix(self, host: Host) -> float:
        if self.run is None:
            self.run = Run(self.plan, self.layout, host, self.journal,
                           self.carried.recycling if self.carried else None,
                           self.record.initial_moments)
            self.journal = Journal()
            if self.carried and self.carried.extrapolation.snapshots:
                self.run.extrapolated = True
                host.limit_lag()
            self.record = self.run.record
            return math.inf
        try:
            error = self.run.mix(host)
        finally:
            self.record = self.run.record
        if self.carried is not None:
            self.carried.extrapolation.follow(host, self.run.input, self.run.residual)
        return error
