"""Converge an electrode's charge together with its density.

A density's integral is its charge, so the history needs no further unknown. The
residual gains the electrons that the set potential calls for, and the counter charge
then follows the integral of each step.
"""

import math

import numpy as np
from ase.units import Ha

from gpaw_mixers.electrodes import capacitor
from gpaw_mixers.electrodes.planes import Planes
from gpaw_mixers.electrodes.tuning import ChargingTuning
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.base import Report, Screening
from gpaw_mixers.support.scales import NARROWEST, PATIENCE
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.electrode import Electrode
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout

# Hartree. The shape of the added electrons is a mean over levels in this range.
FILLING_WIDTH = 0.05 / Ha
# Hartree. The model holds over no longer a step of the potential.
LONGEST_STEP = 2 / Ha
TAKEOVER = ("the charge does not settle within the run, so GPAW's potentiostat takes "
            'over')


class Charging:
    """The charge of one SCF run. ``valence`` is its first smooth density."""

    def __init__(self, layout: Layout, electrode: Electrode, valence: Array,
                 tuning: ChargingTuning, report: Report) -> None:
        self.layout, self.tuning, self.report = layout, tuning, report
        self.is_wanted = not electrode.keeps_charge
        self.is_steering = self.has_given_up = False
        self.longest_step = min(electrode.longest_step, LONGEST_STEP)
        self.planes = Planes(layout, electrode.electrolyte(), valence, tuning)
        self.known = electrode.elastance
        self.error = self.least = math.inf  # electrons: the last, and a recent best
        self.age = 0                        # of that best, in iterations
        self.points: list[tuple[float, float, float]] = []  # see ``capacitor.refit``
        self.occupations: list[Array] = []  # those that gave ``shape``
        self.shape = np.empty(0)            # the density of one more electron
        self.elastance = self.planes.usual_elastance  # without that of the bands
        self.starts: list[tuple[float, float]] = []  # of steering: charge and potential
        self.secant = 0.0  # the elastance between the last two
        # The error, the input and the excess of the best iteration, to go back to
        self.best: tuple[float, Array, float] | None = None
        self.drop = np.zeros(1)  # see ``capacitor.potential_drop``

    def electrons(self, rows: Array) -> float:
        space = self.layout.space
        return float(space.agree(space.total(rows[:1] @ self.layout.integral))[0])

    def changes_course(self, electrode: Electrode, error: float,
                       electrons: float) -> bool:
        """Start or stop steering, after a residual of so many electrons."""
        tuning, was_steering = self.tuning, self.is_steering
        self.error, self.age = error, self.age + bool(self.points)
        doubt = tuning.doubt * self.elastance * error
        self.is_wanted |= (
            abs(electrode.potential - electrode.target) > electrode.tolerance + doubt)
        is_late = (self.age >= 2 * PATIENCE
                   or electrode.iterations_left < tuning.reserve)
        if is_late and self.points and not self.has_given_up:
            self.has_given_up = True
            electrode.set_elastance(self.known)
            self.report(TAKEOVER)
        is_calm = error / electrons < (tuning.upset if was_steering else tuning.calm)
        self.is_steering = self.is_wanted and is_calm and not self.has_given_up
        if self.is_steering and not was_steering:
            self._begin(electrode)
        return self.is_steering != was_steering

    def _begin(self, electrode: Electrode) -> None:
        """After a step that upset the density, a secant corrects the model."""
        self.starts.append((electrode.excess, electrode.potential))
        charge, potential = np.subtract(self.starts[-1], self.starts[-2:][0])
        if charge * potential < 0:
            self.secant = float(-potential / charge)
        elif charge:
            self.longest_step /= 2
        self.elastance = max(self.elastance, self.secant)
        if len(self.starts) <= self.tuning.fresh_starts:
            self.age = 0

    def add_to(self, residual: Array, host: Host, electrode: Electrode) -> float:
        """Add the electrons that are lacking. Return the whole error, in electrons."""
        agree, bands = self.layout.space.agree, host.bands()
        assert bands is not None
        (width,) = agree(np.array([
            max(bands.smearing() or electrode.smearing, NARROWEST)]))
        moved = self.planes.sums(self.layout.compensated(residual[:1])[0])
        limit = self.longest_step

        def shift(error: float | None = None) -> float:
            if error is None:  # the density's own step will move the potential too
                error = (electrode.potential - electrode.target
                         + float(np.sum(self.drop * moved)))
            return capacitor.fermi_shift(bands, width, self.elastance,
                                         agree(np.array([error]))[0])

        self._follow_levels(host, bands, max(width, FILLING_WIDTH), shift())
        lacking, *self.reach = agree(np.array([
            capacitor.added_electrons(bands, width, shift(error))
            for error in (None, -limit, limit)])).tolist()
        residual += (lacking - self.electrons(residual)) * self.shape
        self.points.append((electrode.excess, lacking, self.error))
        self.error += abs(lacking)
        if self.error < self.least / 2:
            self.least, self.age = self.error, 0
        return self.error

    def _follow_levels(self, host: Host, bands: Bands, width: float,
                       shift: float) -> None:
        """The shape costs as much as a density, so it is kept while its levels are."""
        layout, tuning = self.layout, self.tuning
        occupations, states = capacitor.filling(bands, width, shift)
        shared = sum(weight * np.minimum(old, new).sum() for weight, old, new
                     in zip(bands.weights, self.occupations, occupations, strict=False))
        shared, self.states = layout.space.agree(np.append(
            bands.total(np.array([float(shared)])), states))
        if shared > tuning.same_levels:
            return
        self.occupations = occupations
        self.shape = layout.pack(host.density_of(occupations))
        self.shape /= self.electrons(self.shape)
        self.drop, self.elastance = self.planes.capacitor(
            layout.compensated(self.shape[:1], monopoles=True)[0], self.states)
        if self.known and self.elastance * self.states > 1:  # else it is the bands' own
            self.elastance = float(np.clip(self.known - 1 / self.states, *(
                self.elastance * np.array(tuning.model_limits))))
        self.elastance = max(self.elastance, self.secant)

    def take(self, proposal: Array, last_input: Array, electrode: Electrode) -> float:
        """Limit the step's charge, and hand it to the electrode. Return it."""
        if self.best is None or self.error < self.best[0]:
            self.best = self.error, last_input, electrode.excess
        wanted = self.electrons(proposal[:1] - last_input[:1])
        gain = float(np.clip(wanted, *self.reach))
        if gain != wanted:  # the whole step shrinks, since it is screened as a whole
            proposal += (1 - gain / wanted) * (last_input - proposal)
        electrode.set_excess(electrode.excess + gain)
        factor = capacitor.refit(np.array(self.points), electrode.excess + gain)
        electrode.set_elastance(float((self.elastance + 1 / self.states)
                                      * np.clip(factor, *self.tuning.model_limits)))
        return gain

    def retreat(self, proposal: Array, electrode: Electrode) -> float:
        """On giving up, go back to the best iteration. Return the change of the charge.

        Beyond the potential's minimum each electron asks for more, so the last charge
        can be far from any that GPAW's own loop would try.
        """
        if not (self.has_given_up and self.best):
            return 0.0
        (_, proposal[:], excess), self.best = self.best, None
        electrode.set_excess(excess)
        return excess - electrode.excess


class ChargedScreening(Screening):
    """A screening for residuals with a net charge, which the counter charge follows."""

    def __init__(self, screening: Screening, charging: Charging) -> None:
        self.screening, self.charging = screening, charging

    def update(self, host: Host, output: Array, residual: float) -> None:
        self.screening.update(host, output, residual)

    def release(self) -> None:
        self.screening.release()

    def fade(self) -> None:
        self.screening.fade()

    def apply(self, rows: Array, scales: Array) -> Array:
        charging, grids = self.charging, self.charging.layout.grids
        net, neutral = charging.electrons(rows), rows.copy()
        grids(neutral)[0] -= net * charging.planes.counter_charge
        step = self.screening.apply(neutral, scales)
        net *= scales[0]
        grids(step)[0] += net * charging.planes.counter_charge
        # A screening on a coarse grid does not quite conserve the charge.
        step += (net - charging.electrons(step)) * charging.shape[:len(step)]
        return step
