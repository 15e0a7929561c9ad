"""One SCF run. ``SCFRun._iterate`` shows a whole iteration of the mixer."""

import math
from dataclasses import replace

import numpy as np
from ase.units import Bohr, Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.spectrum import NOISY_LIMIT
from gpaw_mixers.methods.base import Hints
from gpaw_mixers.methods.order import Order
from gpaw_mixers.response.screening import Screening
from gpaw_mixers.scf.charging import ChargedScreening, Charging
from gpaw_mixers.scf.density_scheme import DensityScheme
from gpaw_mixers.scf.equivalent_sites import EquivalentSites, SiteSymmetry
from gpaw_mixers.scf.filling import Filling
from gpaw_mixers.scf.guard import (
    SpinPairing,
    damp_tails,
    keep_tails,
    make_physical,
    refill_spheres,
)
from gpaw_mixers.scf.meter import Meter
from gpaw_mixers.scf.notices import Notices
from gpaw_mixers.scf.plan import Plan
from gpaw_mixers.scf.potential_scheme import PotentialScheme
from gpaw_mixers.scf.record import Record, Step
from gpaw_mixers.scf.rescue import Rescue
from gpaw_mixers.scf.rivals import Rivals
from gpaw_mixers.scf.touching import Touching
from gpaw_mixers.system.electrode import Electrode
from gpaw_mixers.system.host import Host, Observation
from gpaw_mixers.system.layout import Layout

# Electrons per electron. An instability that shows below this residual belongs to the
# final state, and not only to a point on the way.
NEAR_THE_END = 3e-3
# eV. Touching levels that end further apart have parted.
PARTED = 0.05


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
        self.scheme: DensityScheme | PotentialScheme | None = None
        self.screening: Screening | None = None
        self.guarded = plan.guarded and plan.quantity == 'density'
        self.rescue, self.filling = Rescue(plan.tuning.rescue), Filling(layout)
        self.pairing = SpinPairing(
            self.meter.absolute_moment(self.input) + np.abs(initial_moments).sum()
            if self.guarded and layout.components > 1 else math.inf)
        self.sites = self._equivalent_sites(extrapolated)
        # On a path, the state must follow the last one.
        self.rivals = None if extrapolated or not self.guarded else Rivals(
            layout, self.filling, self.input, np.array(self.record.initial_moments),
            plan.tuning.rivals)
        self.extrapolated, self.is_hard = extrapolated, False
        self.touching: Touching | None = None
        self.hit_a_wall = False  # the last step would have emptied an atom's spin
        self.has_rough_tails = False  # they have given a meta-GGA trouble
        # The ends of a plain step, which a meta-GGA may need in place of the last one
        self.plain_step: list[Array] = []
        self.charging: Charging | None = None
        self.electrons = host.observation.electrons  # of ``input``
        if extrapolated:
            host.double_eigensolver_steps()

    def _equivalent_sites(self, extrapolated: bool) -> EquivalentSites | None:
        if not (self.guarded and self.plan.tuning.rescue.holds_sites
                and self.layout.components > 1):
            return None
        symmetry = SiteSymmetry.of(self.layout,
                                   np.array(self.meter.moments(self.input)))
        # A path's small residuals would at once show what the grid breaks.
        return (EquivalentSites(symmetry)
                if symmetry and (symmetry.fits_the_grid or not extrapolated) else None)

    def mix(self, host: Host) -> float:
        """Write the next input to the host; return the output's true residual."""
        try:
            return self._iterate(host)
        except BaseException:
            # The user may go on after an interruption, but not from half an update.
            self.scheme = self.screening = None
            raise

    @property
    def weights(self) -> Array | None:
        """Those of the last outputs in the next input, if one method gave them any."""
        methods = self.scheme.methods if self.scheme else []
        return methods[0].weights if len(methods) == 1 else None

    def halve_step(self, host: Host) -> None:
        """For a meta-GGA's spiky potential: half a plain step, which is smooth."""
        start, end = self.plain_step
        self.plain_step[1] = (start + end) / 2
        host.write(self.layout.unpack(self.plain_step[1]))
        self.input, self.has_rough_tails = self.layout.pack(host.read()), True
        self.record.steps[-1].events.append('halved a step for the meta-GGA')

    def _iterate(self, host: Host) -> float:
        layout, seen = self.layout, host.observation
        electrons = seen.electrons or 1.0

        # 1. Measure how far the output is from the input, and from a set potential.
        output = layout.pack(host.read())
        residual = output - self.input
        error, magnetic, step = self.meter.measure(host, output, residual)
        self._add_to_record(step, seen)
        self._watch_touching_bands(host, error / electrons)
        electrode, charging = host.electrode(), None
        if electrode:
            step.potential, step.excess = electrode.potential * Ha, electrode.excess
            charging = self._steering(host, electrode, error)
        if electrode and charging:
            error = charging.add_to(residual, host, electrode)

        # 2. Equal spins and equivalent sites stay so, until they really differ.
        sites = self.sites if self._keeps_order(seen) and not seen.prescribed else None
        if self.pairing.breaks(magnetic, error) or (
                sites and sites.holds and sites.breaks(residual)):
            self._start_afresh()
        scheme = self.scheme = self.scheme or self._new_scheme(host)

        # 3. A run may jump: to a rival state, or from trouble back to its best input.
        proposal = None if electrode else self._try_rival(error / electrons, seen, step)
        if proposal is None:
            proposal = self._go_back(error / electrons, seen, electrode)
        else:  # the run must not end on the jump
            error = max(error, 2 * (seen.tolerance or 0.0) * seen.nominal_electrons)
        if paired := self.pairing.holds and self.rescue.keeps_order:
            residual[1:] = 0.0

        # 4. Any other takes a screened step from its history.
        if proposal is None:
            if self.screening is not None:
                self.screening.update(host, output, error / electrons)
            for method in scheme.methods:
                method.hints = self._hints(seen, error, magnetic)
            proposal = scheme.step(self.input, residual, host)
            step.add_history(scheme.methods, NOISY_LIMIT)
            self._learn_from_step(scheme, error / electrons)
            if self._keeps_order(seen):
                self._keep_direction(proposal, output, step)
            self._free_trapped_shells(proposal, output)

        # 5. Hand over a density that is physically possible.
        if electrode and self.charging and (gain := (
                charging.take(proposal, self.input, electrode) if charging
                else self.charging.retreat(proposal, electrode))):
            output += gain * self.charging.shape
            electrons += gain
            if not charging:
                self._start_afresh()
        if self.guarded:
            self._keep_positive(proposal, output, seen.meta_gga)
        if paired:
            proposal[1:] = 0.0
        if sites and sites.holds:
            proposal = self.input + sites.symmetry.mean(proposal - self.input)
        if make_physical(layout, proposal, self.input, output, electrons):
            step.events.append('kept the density positive')
        host.write(layout.unpack(proposal))
        self.plain_step = [self.input, output] if seen.meta_gga else []
        del proposal, output, residual
        self.input = layout.pack(host.read())  # now with the host's symmetry
        error, self.electrons = max(error, scheme.finish(host)), electrons

        # 6. Ask that the next output be accurate enough to learn from.
        self.residual = error / electrons
        step.residual = error / (seen.nominal_electrons or 1.0)
        if self.plan.limits_noise:
            self._limit_noise(host, error)
        step.events += self.notices.flush(host)
        return error

    def _add_to_record(self, step: Step, seen: Observation) -> None:
        if seen.iteration is not None:
            if seen.iteration <= len(self.record):  # a retry counts from one
                self.record = replace(self.record, steps=[])
            self.record.set_length(seen.iteration - 1)
        self.record.steps.append(step)
        self.record.lacks_bands = (len(self.record) > 2
                                   and seen.eigensolver_error == np.inf)

    def _watch_touching_bands(self, host: Host, residual: float) -> None:
        seen = host.observation
        if not (self.plan.follows_orbitals and seen.exact_exchange
                and (bands := host.bands())):
            return
        self.touching = self.touching or Touching(bands)
        gap = self.touching.splitting(bands) * Ha
        if residual < (seen.tolerance or 0.0) and gap > PARTED:
            self.notices.report('the symmetry broke: exact exchange has parted levels '
                                f'that were equal at the Fermi energy, by {gap:.1f} eV')

    def _steering(self, host: Host, electrode: Electrode,
                  error: float) -> Charging | None:
        """None unless this iteration moves the electrode's charge."""
        if host.observation.prescribed or not (self.plan.steers_charge
                                               and electrode.may_steer):
            return None
        self.charging = self.charging or Charging(
            self.layout, electrode, self.layout.grids(self.input)[0] - host.core(),
            self.plan.tuning.charging, self.notices.report)
        if self.charging.changes_course(electrode, error, host.observation.electrons):
            self._start_afresh()
        return self.charging if self.charging.is_steering else None

    def _start_afresh(self) -> None:
        """For a run that now heads for another state than its history does."""
        self.scheme, self.record.unstable = None, False
        self.rescue = Rescue(self.plan.tuning.rescue)

    def _new_scheme(self, host: Host) -> DensityScheme | PotentialScheme:
        plan = self.plan
        self.screening = None
        if plan.screening is not None and not self.rescue.is_gentle:
            self.screening = plan.screening(self.layout, self.notices.report,
                                            plan.tuning.screening)
        if plan.quantity == 'potential':
            return PotentialScheme(plan, self.layout, self.screening)
        screening = self.screening
        if screening and self.charging and self.charging.is_steering:
            screening = ChargedScreening(screening, self.charging)
        return DensityScheme(plan, self.layout, screening, host)

    def _try_rival(self, residual: float, seen: Observation,
                   step: Step) -> Array | None:
        """Exact exchange would stay that of the first state."""
        if (self.rivals is None or seen.energy is None or seen.prescribed
                or seen.exact_exchange or not self.plan.tuning.rescue.keeps_order):
            return None
        (energy,) = self.layout.space.agree(np.array([seen.energy]))
        density, note = self.rivals.watch(self.input, np.array(step.moments), residual,
                                          float(energy), seen)
        if note:
            self.notices.report(note)
        if density is not None:
            self._start_afresh()
        return density

    def _go_back(self, residual: float, seen: Observation,
                 electrode: Electrode | None) -> Array | None:
        if not self.guarded:
            return None
        # At a set potential it is the grand energy that falls.
        energy = (seen.energy or 0.0) + (
            electrode.target * electrode.excess if electrode else 0.0)
        energy = float(self.layout.space.agree(np.array([energy]))[0])
        found = self.rescue.watch(self.input, residual, energy, seen.tolerance or 0.0,
                                  seen.prescribed)
        if found is None:
            return None
        self.notices.report(found[1])
        self.scheme, self.is_hard, self.record.unstable = None, True, False
        return found[0].copy()

    def _keeps_order(self, seen: Observation) -> bool:
        """A field or a constraint says where the spins go, and the start does not."""
        return bool(self.guarded and self.record.initial_moments
                    and self.rescue.keeps_order and not seen.turns_spins)

    def _hints(self, seen: Observation, error: float, magnetic: float) -> Hints:
        electrons, order = seen.electrons or 1.0, None
        # No saddle point lies beyond an empty spin, so there is none to stay on.
        if self._keeps_order(seen) and not self.hit_a_wall:
            order = Order(np.array(self.record.initial_moments),
                          np.array(self.meter.moments(self.input)),
                          self.meter.magnetisation(self.input), self.plan.tuning.order)
        # GPAW's eigensolver error is infinite while bands are lacking.
        noise = float(np.nan_to_num(
            seen.eigensolver_noise or seen.eigensolver_error or 0.0, posinf=0.0))
        # An excited state's second try has the safeguard, and keeps its saddle point.
        gentle = self.rescue.is_gentle
        return Hints(electrons, noise, error / electrons, magnetic / electrons,
                     self.rescue.damping, order, self.rescue.settled or gentle,
                     seen.prescribed and not gentle,
                     seen.lagging_potential or seen.meta_gga
                     and len(self.record) > self.plan.tuning.step.healthy_meta_gga)

    def _learn_from_step(self, scheme: DensityScheme | PotentialScheme,
                         residual: float) -> None:
        on_saddle = any(method.on_saddle for method in scheme.methods)
        order = scheme.methods[0].hints.order
        self.rescue.note_step(on_saddle, order is not None and order.turned_over)
        self.record.unstable = bool(residual < NEAR_THE_END) and (
            on_saddle or self.record.unstable)
        self.is_hard |= any(method.creeping for method in scheme.methods)
        if self.screening is not None:
            self.screening.release()
            if scheme.methods[0].overshot:
                self.screening.fade()

    def _keep_direction(self, proposal: Array, out: Array, step: Step) -> None:
        """Mirror a step that overshoots a magnetisation of zero.

        A weak magnet would end with all its moments reversed.
        """
        if isinstance(self.scheme, DensityScheme) and self.scheme.with_orbitals:
            return
        before, output, after = (
            np.vdot(self.record.initial_moments, moments) for moments in (
                self.meter.moments(self.input), step.moments,
                self.meter.moments(proposal)))
        tuning = self.plan.tuning.positivity
        least = tuning.least_share * min(before, output)
        if least > max(after, 0) and (step.residual or 0) > tuning.far_residual:
            share = (least - after) / (output - after)
            proposal[1:] += share * (out[1:] - proposal[1:])
        elif after < 0 < least:
            proposal[1:] *= -1

    def _keep_positive(self, proposal: Array, output: Array, meta_gga: bool) -> None:
        tuning = self.plan.tuning.positivity
        self.hit_a_wall = refill_spheres(self.layout, proposal, output, tuning)
        if meta_gga:
            self.has_rough_tails |= self.rescue.stalls > 0
            keep_tails(self.layout, proposal, self.input, output, tuning)
            if self.has_rough_tails:
                damp_tails(self.layout, proposal, self.input, output, tuning)

    def _free_trapped_shells(self, proposal: Array, output: Array) -> None:
        if self.guarded and (atoms := self.filling.refill(proposal, output)):
            self.notices.report(
                'symmetry held orbitals half filled, so the run goes on from whole '
                f'ones, in the +U shell of atom {", ".join(map(str, atoms))}')
            self._start_afresh()

    def _limit_noise(self, host: Host, error: float) -> None:
        host.ask_poisson_solver(error, self.plan.tuning.step.poisson_noise)
        # An eigensolver that lags acts as friction: on a soft mode, and in dynamics on
        # the atoms, since an extrapolated density converges before the states do.
        # A density that has met its criterion twice waits for the states alone.
        last, seen = self.record.series('residual')[-2:], host.observation
        if self.extrapolated or (len(last) == 2 and seen.states_lag
                                 and last.max() < (seen.tolerance or 0.0)):
            host.double_eigensolver_steps()
        elif self.is_hard and host.double_eigensolver_steps():
            self.notices.report('the eigensolver takes twice its steps for the rest '
                                'of this run, since it is a hard one')
