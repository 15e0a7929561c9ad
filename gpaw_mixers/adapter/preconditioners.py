"""Screening models, applied to the rows of a density."""

import warnings
from collections.abc import Callable

import numpy as np

from gpaw_mixers.adapter.host import Host
from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.core.space import Array
from gpaw_mixers.physics.screening import LocalScreening, fermi_window, thomas_fermi


class Screening:
    """A model of the inverse dielectric operator, for one SCF run."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def update(self, host: Host, output: Array, residual: float) -> None:
        """Follow the run; ``residual`` is in electrons per electron."""

    def apply(self, rows: Array, steps: Array) -> Array:
        """Screen a residual. ``steps`` scales each row's own part of it."""
        raise NotImplementedError


class UniformScreening(Screening):
    def __init__(self, layout: Layout,
                 inverse_epsilon: Callable[[Array], Array]) -> None:
        super().__init__(layout)
        g2 = layout.waves.g2
        # The G = 0 part stays: an input may have the wrong charge.
        self.kernel = layout.waves.taper * (g2 > 0) * (inverse_epsilon(g2) - 1)

    def apply(self, rows: Array, steps: Array) -> Array:
        layout = self.layout
        induced = layout.waves.filter(layout.compensated(rows[:1])[0],
                                      self.kernel)
        result = steps[:, None] * rows
        result[0, :layout.points] += steps[0] * induced.ravel()
        return result


class ThomasFermiScreening(Screening):
    """Screening by a local density of states, here that of an electron gas."""

    # Residuals per electron. The model is renewed each time the residual has
    # fallen, until it has settled, and now and then in a long run.
    SETTLED, WANDERING = 0.02, 1e-3
    # In lcao mode the first states are exact, and each model costs an iteration.
    SETTLED_IF_EXACT = 0.1

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.age = -1
        self.residual_at_update = np.inf
        self.fixed_moment = False
        self.gap = 0.0

    def update(self, host: Host, output: Array, residual: float) -> None:
        self.age += 1
        settled = self.SETTLED_IF_EXACT if host.eigensolver_error == 0 else self.SETTLED
        stale = self.residual_at_update > max(settled, residual)
        if not (stale or self.age >= 15 and residual > self.WANDERING):
            return
        self.age, self.residual_at_update = 0, residual
        layout = self.layout
        self.states = self.local_states(host, output)
        self.totals = layout.ranks.total(self.states @ layout.counter)
        compensated = layout.compensated(self.states[:1], monopoles=True)[0]
        self.model = LocalScreening(layout.waves,
                                    layout.waves.restrict(compensated),
                                    host.dipole_axis(), self.gap)

    def local_states(self, host: Host, output: Array) -> Array:
        states = np.zeros_like(output)
        valence = output[0, :self.layout.points] - host.core().ravel()
        states[0, :self.layout.points] = thomas_fermi(valence)
        return states

    def apply(self, rows: Array, steps: Array) -> Array:
        return self.screen(steps[:, None] * rows)[0]

    def screen(self, result: Array) -> tuple[Array, Array]:
        """Screen in place; also return the screened potential, as a row."""
        layout = self.layout
        if self.totals[0] <= 0:
            return result, np.zeros(layout.width)
        charge = layout.waves.restrict(layout.compensated(result[:1])[0])
        potential = layout.as_row(
            layout.waves.expand(self.model.potential(charge)))
        states = self.states[:len(result)]
        induced = states * potential
        moved = layout.ranks.total(induced @ layout.counter)
        # The Fermi level follows, so that no net charge is induced.
        induced -= moved[0] / self.totals[0] * states
        if self.fixed_moment and len(result) == 2:
            moment = moved[1] - moved[0] / self.totals[0] * self.totals[1]
            induced[1] -= moment / self.totals[0] * states[0]
        result -= induced
        return result, potential


class LDOSScreening(ThomasFermiScreening):
    """The states near the Fermi level, in a Gaussian window."""

    def __init__(self, layout: Layout, width: float) -> None:
        super().__init__(layout)
        self.width = width

    def local_states(self, host: Host, output: Array) -> Array:
        bands = host.bands()
        if bands is None:
            warnings.warn('gpaw-mixers cannot reach the wave functions, so '
                          'ThomasFermi() stands in for LDOS()', stacklevel=1)
            return super().local_states(host, output)
        self.fixed_moment = bands.fixed_moment
        self.gap = bands.gap() or 0.0
        windows = [fermi_window(e, self.width) for e in bands.energies]
        return self.layout.pack(*host.density_of(windows))
