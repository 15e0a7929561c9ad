"""Screening by a local density of states: P f = f - l (V - <V>).

V is the screened potential of f, from ``dyson``, and <V> its mean over l.
"""

from collections.abc import Callable

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.base import Report, Screening
from gpaw_mixers.screening.dyson import DysonEquation
from gpaw_mixers.screening.ldos import LocalStates
from gpaw_mixers.support.scales import FAR, NEAR, PATIENCE
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout

StatesSource = Callable[[Layout, Host, Array, Report], LocalStates]


class LocalScreening(Screening):
    """The screening by the local states that ``source`` gives."""

    def __init__(self, layout: Layout, report: Report, source: StatesSource) -> None:
        self.layout = layout
        self.report = report
        self.source = source
        self.age = -1
        self.residual_at_update = np.inf

    def update(self, host: Host, output: Array, residual: float) -> None:
        self.age += 1
        # l costs as much as a density. So it is renewed only while the residual is
        # large and falls, or when a run that drifts has left its model behind.
        if not (self.residual_at_update > max(2 * FAR, residual)
                or self.age >= 2 * PATIENCE and residual > NEAR):
            return
        self.age, self.residual_at_update = 0, residual
        layout = self.layout
        self.states = states = self.source(layout, host, output, self.report)
        self.totals = layout.space.total(states.rows @ layout.integral)
        compensated = layout.compensated(states.rows[:1], monopoles=True)[0]
        self.dyson = DysonEquation(layout.waves, layout.waves.amplitudes(compensated),
                                   self.report, host.observation.dipole_axis,
                                   states.gap)

    def apply(self, rows: Array, scales: Array) -> Array:
        layout = self.layout
        result = scales[:, None] * rows
        if self.totals[0] <= 0:
            self.report('no states near the Fermi level: nothing is screened')
            return result
        charge = layout.waves.amplitudes(layout.compensated(result[:1])[0])
        potential = layout.as_row(layout.waves.values(self.dyson.potential(charge)))
        states = self.states.rows[:len(result)]
        induced = states * potential
        moved = layout.space.total(induced @ layout.integral)
        # The Fermi level follows, so that no net charge is induced.
        induced -= moved[0] / self.totals[0] * states
        if self.states.fixed_moment and len(result) == 2:
            moment = moved[1] - moved[0] / self.totals[0] * self.totals[1]
            induced[1] -= moment / self.totals[0] * states[0]
        result -= induced
        return result
