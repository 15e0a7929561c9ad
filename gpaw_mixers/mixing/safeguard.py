"""Auto's safeguard, which wraps the step twice.

``Safeguard`` keeps a run heading for the state that was asked for. ``Constraints`` then
holds each density to what that state must have.
"""

import math
from dataclasses import replace

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import Order
from gpaw_mixers.mixing.density_scheme import DensityScheme
from gpaw_mixers.mixing.equivalent_sites import EquivalentSites, SiteSymmetry
from gpaw_mixers.mixing.filling import Filling
from gpaw_mixers.mixing.guard import SpinPairing, damp_tails, keep_tails, refill_spheres
from gpaw_mixers.mixing.meter import Meter
from gpaw_mixers.mixing.rescue import Rescue
from gpaw_mixers.mixing.rivals import Rivals, named
from gpaw_mixers.mixing.stepping import HistoryStep
from gpaw_mixers.support.scales import FAR, NEAR
from gpaw_mixers.system.host import Observation
from gpaw_mixers.system.iteration import Iteration, Stepper


class Safeguard:
    """A step that keeps the magnetic order, or a jump to a rival or out of trouble."""

    def __init__(self, inner: HistoryStep, meter: Meter, start: Array, initial: Array,
                 is_on_path: bool) -> None:
        self.inner, self.meter, self.initial = inner, meter, initial  # the moments
        self.layout, self.report = inner.layout, inner.report
        self.tuning = inner.plan.tuning
        self.rescue, self.filling = Rescue(self.tuning.rescue), Filling(self.layout)
        # On a path, the state must follow the last one.
        self.rivals = None if is_on_path else Rivals(self.layout, self.filling, start,
                                                     initial, self.tuning.rivals)
        self.is_hard = self.is_on_saddle = False
        self.hit_a_wall = False  # the last step would have emptied an atom's spin

    def forget(self) -> None:
        self.inner.forget()
        self.rescue, self.is_on_saddle = Rescue(self.tuning.rescue), False

    def keeps_order(self, seen: Observation) -> bool:
        """A field or a constraint says where the spins go, and the start does not."""
        return bool(self.initial.size and self.rescue.keeps_order
                    and not seen.turns_spins)

    def __call__(self, now: Iteration) -> Array:
        now.energy = float(self.layout.space.agree(np.array([now.energy]))[0])
        for jump in self._to_rival, self._back:
            if (density := jump(now)) is not None:
                return density
        self._advise(now)
        proposal = self.inner(now)
        methods, order = self.inner.methods, now.hints.order
        on_saddle = any(method.on_saddle for method in methods)
        self.rescue.note_step(on_saddle, order is not None and order.turned_over)
        self.is_on_saddle = bool(now.per_electron < NEAR) and (on_saddle
                                                              or self.is_on_saddle)
        self.is_hard |= any(method.creeping for method in methods)
        if self.keeps_order(now.host.observation):
            self._keep_direction(proposal, now)
        if atoms := self.filling.refill(proposal, now.output):
            self.report('symmetry held orbitals half filled, so the run goes on from '
                        f'whole ones, in {named(atoms)}')
            self.forget()
        return proposal

    def _to_rival(self, now: Iteration) -> Array | None:
        """Exact exchange would stay that of the first state."""
        seen = now.host.observation
        if (self.rivals is None or seen.energy is None or seen.prescribed
                or seen.exact_exchange or now.has_electrode
                or not self.tuning.rescue.keeps_order):
            return None
        density, note = self.rivals.watch(now.input, np.array(now.step.moments),
                                          now.per_electron, now.energy, seen)
        if note:
            self.report(note)
        if density is not None:
            self.forget()
            now.must_go_on()
        return density

    def _back(self, now: Iteration) -> Array | None:
        seen = now.host.observation
        found = self.rescue.watch(now.input, now.per_electron, now.energy,
                                  seen.tolerance or 0.0, seen.prescribed)
        if found is None:
            return None
        self.report(found[1])
        self.inner.forget()
        self.is_hard, self.is_on_saddle = True, False
        return found[0].copy()

    def _advise(self, now: Iteration) -> None:
        rescue, order = self.rescue, None
        # No saddle point lies beyond an empty spin, so there is none to stay on.
        if self.keeps_order(now.host.observation) and not self.hit_a_wall:
            order = Order(self.initial, np.array(self.meter.moments(now.input)),
                          self.meter.magnetisation(now.input), self.tuning.order)
        now.hints = replace(now.hints, damping=rescue.damping, order=order,
                            settled=rescue.settled)
        if rescue.is_gentle:  # an excited state's second try keeps its saddle point
            now.hints = replace(now.hints, settled=True, prescribed=False)
            now.screening = lambda screening: None

    def _keep_direction(self, proposal: Array, now: Iteration) -> None:
        """Mirror a step that overshoots a magnetisation of zero.

        A weak magnet would end with all its moments reversed.
        """
        scheme = self.inner.scheme
        if isinstance(scheme, DensityScheme) and scheme.with_orbitals:
            return
        before, output, after = (np.vdot(self.initial, moments) for moments in (
            self.meter.moments(now.input), now.step.moments,
            self.meter.moments(proposal)))
        tuning = self.tuning.positivity
        least = tuning.least_share * min(before, output)
        if least > max(after, 0) and (now.step.residual or 0) > FAR:
            share = (least - after) / (output - after)
            proposal[1:] += share * (now.output[1:] - proposal[1:])
        elif after < 0 < least:
            proposal[1:] *= -1


class Constraints:
    """A step that keeps each spin positive, and equal spins and equivalent sites so."""

    def __init__(self, inner: Stepper, safeguard: Safeguard, start: Array,
                 is_on_path: bool) -> None:
        self.inner, self.safeguard, meter = inner, safeguard, safeguard.meter
        self.layout, self.tuning = safeguard.layout, safeguard.tuning
        has_spin = self.layout.components > 1
        self.pairing = SpinPairing(meter.absolute_moment(start) + abs(
            safeguard.initial).sum() if has_spin else math.inf)
        symmetry = has_spin and self.tuning.rescue.holds_sites and SiteSymmetry.of(
            self.layout, np.array(meter.moments(start)))
        # A path's small residuals would at once show what the grid breaks.
        self.sites = EquivalentSites(symmetry) if symmetry and (
            symmetry.fits_the_grid or not is_on_path) else None
        self.has_rough_tails = False  # they have given a meta-GGA trouble

    def forget(self) -> None:
        self.inner.forget()

    def __call__(self, now: Iteration) -> Array:
        seen, safeguard = now.host.observation, self.safeguard
        holds_sites = safeguard.keeps_order(seen) and not seen.prescribed
        sites = self.sites if holds_sites else None
        if self.pairing.breaks(now.magnetic, now.error) or (
                sites and sites.holds and sites.breaks(now.residual)):
            self.forget()
        if paired := self.pairing.holds and safeguard.rescue.keeps_order:
            now.residual[1:] = 0.0
        proposal = self.inner(now)
        arguments = self.layout, proposal, now.input, now.output, self.tuning.positivity
        safeguard.hit_a_wall = refill_spheres(self.layout, proposal, *arguments[3:])
        if seen.meta_gga:
            self.has_rough_tails |= safeguard.rescue.stalls > 0
            keep_tails(*arguments)
            if self.has_rough_tails:
                damp_tails(*arguments)
        if paired:
            proposal[1:] = 0.0
        if sites and sites.holds:
            return now.input + sites.symmetry.mean(proposal - now.input)
        return proposal
