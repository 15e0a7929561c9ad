"""A calculator's SCF runs, one geometry after another."""

import math

from gpaw_mixers.scf.extrapolation import Extrapolation
from gpaw_mixers.scf.journal import Journal
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.record import Record
from gpaw_mixers.scf.run import Run
from gpaw_mixers.system.geometry import Geometry
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout


class RunSequence:
    """It holds what outlives a geometry, as ``Layout`` does for a ``Run``."""

    layout: Layout

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.record = Record(plan.name)  # of the last run
        self.extrapolation = Extrapolation() if plan.extrapolates else None
        self.journal = Journal()
        self.run: Run | None = None

    def place(self, geometry: Geometry) -> None:
        self.reset()
        self.layout = Layout(geometry)
        self.plan.require_memory(self.layout.space)

    def improve_start(self, host: Host) -> None:
        """Replace the host's first density for this geometry with a better one."""
        if self.extrapolation is not None:
            self.extrapolation.improve(self.layout, host, self.journal.report)

    def reset(self) -> None:
        """End the run: the next density is a first input."""
        self.run = None

    def mix(self, host: Host) -> float:
        if self.run is None:
            self.run = Run(self.plan, self.layout, host, self.journal)
            self.journal = Journal()
            # Through a relaxation, the order to keep is that of its start.
            if self.record.initial_moments:
                self.run.record.initial_moments = self.record.initial_moments
            self.record = self.run.record
            return math.inf
        try:
            error = self.run.mix(host)
        finally:
            self.record = self.run.record
        if self.extrapolation is not None:
            self.extrapolation.follow(self.layout, host, self.run.input,
                                      self.run.residual)
        return error
