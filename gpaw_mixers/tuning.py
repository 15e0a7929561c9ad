"""The numbers that were chosen by measurement, and why each has its value.

A residual is in electrons per valence electron, as in GPAW's log; other units are
atomic. ``benchmarks/ablations.py`` shows how to run with other values.
"""

from dataclasses import dataclass

from ase.units import Ha


@dataclass(frozen=True)
class StepTuning:
    """Anderson's step, and the trust in it."""

    # The squared error of a residual, per hartree^2 of the eigensolver's error. With a
    # third of this, an eigensolver that lags badly stalls the run.
    eigensolver_noise: float = 0.06
    # The Poisson solver may err by this share of the residual. The next residual may be
    # ten times smaller, and differences of residuals must stand well above the noise.
    poisson_noise: float = 3e-3
    # The squared distance per electron over which the SCF map is linear is estimated
    # from the steps. It starts here, and stays between the value for a flat level at
    # the Fermi energy and that for orbitals that rotate.
    first_linear_range: float = 0.03
    linear_range_limits: tuple[float, float] = (1e-6, 0.3)
    # A missed prediction divides that range by at most this. A good one doubles it.
    most_narrowing: float = 30.0
    # The electrons per electron that one step may move: as a whole, in the
    # magnetisation, and along soft modes. More throws levels across the Fermi energy.
    longest_step: float = 0.16
    longest_magnetic_step: float = 0.05
    longest_soft_step: float = 0.02
    # A point is forgotten once its residual is this many times the newest, since its
    # errors then exceed all that is left to correct.
    outdated: float = 1e3
    # The same where the potential lags behind the density, as GLLB's does. At 100 that
    # lag passes for a soft mode. A meta-GGA's counts too, in a run of more steps than
    # a healthy one takes.
    outdated_by_lag: float = 30.0
    healthy_meta_gga: int = 12
    # A residual that is this many times its prediction counts as a miss.
    miss: float = 2.0
    # The trust scales the plain step. It is multiplied by these after a step that
    # overshot and after a good one, so that it falls faster than it recovers.
    distrust: float = 0.5
    recovery: float = 1.5
    least_trust: float = 0.02  # such a step is stable up to mu = 100
    # A mode is soft below this |mu|. The screening deals with stiffer ones by itself.
    soft_mu: float = 0.3
    # No physical instability has a mu below minus this.
    steepest_instability: float = 10.0
    # Two vectors belong to one mode if their cosine is above this.
    aligned: float = 0.5
    # 1/bohr^3. The metric's weight on an open shell's squared occupations, about what a
    # 3d shell has in the density. The density hardly shows which f orbitals are filled.
    shell_weight: float = 0.03
    # 1/bohr^3. The same for the occupied states, which exact exchange depends on.
    orbital_weight: float = 0.03


@dataclass(frozen=True)
class OrderTuning:
    """Which unstable modes lead out of a magnetic order."""

    # A mode concerns the order if it changes the local moments, for its length, by this
    # share of what scaling the whole magnetisation does. Moments that flip reach 0.8 to
    # 1, and orbitals that rotate stay near 0.1.
    moment_share: float = 0.55
    # A mode shrinks all moments alike if its cosine with them is below minus this.
    alike: float = 0.95
    # A mode lengthens the moments if their growth is this share of its whole change;
    # the rest is induced on other atoms.
    growth_share: float = 0.7
    # Meanwhile it may shorten or turn moments by this share of that growth.
    harmless: float = 0.25


@dataclass(frozen=True)
class PositivityTuning:
    """How thin a step may make the density of either spin."""

    # It keeps this share of the lesser of the input and the output. Once a run is near
    # its answer, no step comes close to that.
    least_share: float = 0.5
    # 1/bohr^3. Up to this density the output alone counts, since GPAW's first input is
    # zero beyond its atomic orbitals, and a meta-GGA's tau is that of the output.
    vacuum_density: float = 1e-4
    # Once a meta-GGA's run has met trouble, such a thin density takes this plain step.
    tail_step: float = 0.5
    # Hartree/bohr^3. Below this, tau stays that of the output: a mixed one can fall
    # under the least that its density allows, and the functional then blows up.
    thin_tau: float = 1e-3
    # Electrons. An atom's sphere may hold minus this many: an empty spin's rounding.
    sphere_noise: float = 1e-3
    # Above this residual the same share holds for the magnetisation as a whole. The
    # first steps would wipe out a weak magnet's, which takes ten iterations to regrow.
    far_residual: float = 1e-2


@dataclass(frozen=True)
class RescueTuning:
    """When a run is in trouble, and when it is nearly done."""

    # A run has stalled if the median residual of this many iterations is above
    # ``progress`` times that of those before, and the energy has not fallen either.
    # Healthy runs gain three decades in that time.
    patience: int = 8
    progress: float = 0.5
    # A run has gone wild if its residual is above this, and this many times its best.
    # The levels are then in another order, of which the history knows nothing.
    wild_residual: float = 0.3
    wild_factor: float = 10.0
    # Below this residual a run finishes where it is, even on a saddle point.
    settled: float = 2e-5
    # So it does for some iterations after it gets below this one. A run that then
    # lingers is not near a solution, but on a gentle slope.
    settling: float = 2e-4
    settling_iterations: int = 6
    # Below this residual a stall is noise, and so many of them do not unsettle the run.
    all_but_done: float = 5e-6
    stalls_when_all_but_done: int = 3
    # After this many stalls the moments may leave their order. A fresh history often
    # cures the first.
    stalls_in_order: int = 2
    # With prescribed occupations, a run that stalls above this residual starts again,
    # unscreened and with this step. That takes 20 to 70 iterations.
    far_from_held_state: float = 1e-3
    gentle_step: float = 0.1
    keeps_order: bool = True  # a search turns this off to follow an instability
    holds_sites: bool = True  # and this, to see one that parts equivalent sites


@dataclass(frozen=True)
class RivalTuning:
    """The trial of a second state."""

    # Below this residual a state's energy is final, even after a soft mode.
    done: float = 5e-5
    # Below this one it falls by at most so many times the spread of its last three.
    near: float = 3e-3
    drifts: float = 3.0
    # A shell that keeps less than this share of its first moment may have lost a spin.
    # Bonding alone leaves it more.
    low_spin: float = 0.65
    least_gain: float = 1e-3 / Ha  # less is the error of an unfinished run
    reserve: int = 15  # iterations, in which a run finishes its first state again


@dataclass(frozen=True)
class ScreeningTuning:
    """The model of the bands' response."""

    # The plasmon pole's energy, and its rise with G^2: a transition to far above the
    # calculated bands.
    pole: float = 1.3
    pole_dispersion: float = 0.25
    # Levels are broadened by this times the residual, since they will still move.
    broadening: float = 5.0 / Ha
    # The model's eigenvalues mu are held above floor + floor_slope * residual: far from
    # the answer, a soft mode is too uncertain to follow. With a third of this slope, +U
    # fills orbitals that then take 30 iterations to rotate.
    floor: float = 0.15
    floor_slope: float = 15.0
    # A step that overshoots doubles the floor. That penalty decays by this factor in
    # each iteration, so only a model that keeps failing fades out.
    penalty_decay: float = 0.9
    # The model is good to tens of percent, so its equation is solved to this share of
    # the residual. Most systems take under ten steps, and a long magnet takes thirty.
    tolerance: float = 0.2
    most_steps: int = 48
    # In that solve's error, the weight of the shells' occupations; as in the metric.
    shell_weight: float = StepTuning.shell_weight
    # The local model only preconditions that solve, and needs this relative accuracy.
    local_tolerance: float = 0.03
    # A molecule's last steps are not screened once its residual is below ``ringing``,
    # and above ``lingering`` times the last one. A vacuum has less than that density.
    ringing: float = 2e-5
    lingering: float = 0.5
    vacuum_density: float = 1e-5
    # Each rank of a k-point repeats the algebra on the long waves. With more ranks than
    # this, that costs more than the model saves.
    most_ranks: int = 32


@dataclass(frozen=True)
class PathTuning:
    """The first density at a new geometry."""

    # With more past geometries, their errors outweigh what a higher order gains.
    geometries: int = 8
    # A density with a larger residual than this is no guide.
    converged_enough: float = 2e-2
    # The share of a change that is not smooth, as when levels cross the Fermi energy or
    # plane waves enter the basis. The one that best predicts the last geometry is used.
    roughnesses: tuple[float, ...] = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True)
class ChargingTuning:
    """The charge of an electrode at a set potential."""

    # Bound electrons add up to this to the permittivity, as in most adsorbates,
    susceptibility: float = 1.5
    # and half of it at this density, in electrons per bohr^3.
    dense: float = 0.02
    # The true elastance lies within these multiples of the model's.
    model_limits: tuple[float, float] = (0.4, 3.0)
    # The density of one more electron is made anew once less than this share of it
    # lies in the same levels.
    same_levels: float = 0.6
    # Electrons per electron. With a larger residual the potential says little, and a
    # wrong charge could draw electrons into the counter charge. The charge starts to
    # move below the first, and rests again above the second.
    calm: float = 0.05
    upset: float = 0.1
    # The potential may err as if the charge did, by this many times the residual.
    doubt: float = 2.0
    # A run ends with the potential within this share of its tolerance.
    margin: float = 0.5
    # GPAW's potentiostat takes over if so many iterations have not halved the residual,
    patience: int = 15
    fresh_starts: int = 3  # each of which renews that patience,
    # or once only this share of the iterations is left.
    reserve: float = 0.3


@dataclass(frozen=True)
class MixerTuning:
    """The whole tuning of a mixer."""

    step: StepTuning = StepTuning()
    order: OrderTuning = OrderTuning()
    positivity: PositivityTuning = PositivityTuning()
    rescue: RescueTuning = RescueTuning()
    rivals: RivalTuning = RivalTuning()
    screening: ScreeningTuning = ScreeningTuning()
    path: PathTuning = PathTuning()
    charging: ChargingTuning = ChargingTuning()


@dataclass(frozen=True)
class ExchangeTuning:
    """Exact exchange between its builds."""

    # Differences of builds that are kept, each half the size of the states. Older ones
    # have almost no weight.
    most_changes: int = 10
    # From build to build the squared error is expected to fall by at most this factor.
    fastest_fall: float = 0.05
    # Hartree. A new operator may leave the states this |R| per unit of the density's
    # criterion, since it then changes their density by less than that criterion.
    error_per_residual: float = 10.0
    # Hartree. Levels count as equal within this times the density's residual. Taking
    # them so then moves fewer electrons than that residual does.
    level_error: float = 0.1
    # The same after a run's last build, which magnifies their difference tenfold.
    last_level_error: float = 1.0
    # Hartree. A grid without the crystal's symmetry parts equal levels by up to this.
    grid_splitting: float = 1e-4


@dataclass(frozen=True)
class EigensolverTuning:
    """How hard ``Adaptive`` works on each band."""

    # A band's |R| may be this share of the density's next residual: the first where the
    # eigensolver is cheap beside the rest of an iteration, and the second where it
    # dominates. A smaller share saves no iteration, and a larger one costs some.
    share_limits: tuple[float, float] = (0.08, 0.3)
    # The rest of an iteration costs about as much as one step on this many bands.
    potential_in_bands: int = 500
    # The density's residual is expected to fall by at most this factor.
    fastest_fall: float = 0.2
    # The first iteration knows no residual, and lowers |R| by this factor.
    first_fall: float = 0.1
    # It goes on down to this |R|^2: the density of random states tells the mixer
    # nothing. From a converged density, the states' error must not swamp that of the
    # density, which new parameters leave at about 1e-3. At 1e-6 it costs an iteration.
    cold_square: float = 1e-2
    warm_square: float = 1e-8
    # Conjugate-gradient steps in one iteration, and in the first. After them it pays to
    # start again from the Ritz vectors.
    most_steps: int = 4
    most_first_steps: int = 2
    # If an occupied band lies beside an uncalculated level, this share of the usual |R|
    # is needed, and steps enough for conjugate gradients to tell the two apart.
    crowded_share: float = 0.003
    most_crowded_steps: int = 24
    # An empty band needs only this |R|^2, or this many times that of an occupied one,
    # which is enough to tell if it falls below the Fermi level.
    empty_square: float = 1e-5
    empty_factor: float = 100.0
    # Missed levels are sought below this residual, when the others are near their last
    # places. A run that never gets there is probed every so many iterations.
    probe_residual: float = 1e-2
    probe_period: int = 10
    # At a fixed density they are sought once the bands' mean |R|^2 is below this.
    probe_square: float = 1e-4
    # Hartree. In the corrections, waves above this energy need not feel the potential.
    box_cutoff: float = 400 / Ha
    # Single precision leaves an |R| of about 1e-6 hartree, and as much noise in the
    # density per electron. It serves while the goal for |R|^2 is above this.
    rough_square: float = 2e-10
    # With fewer bands it saves nothing, and a lone atom would magnify its noise.
    least_rough_bands: int = 20
    # At a fixed density: the steps between two applications of GPAW's H, and the most
    # by which they lower |R|. Beyond that, a model's error is all that is left.
    most_fixed_steps: int = 8
    fixed_fall: float = 0.02
    # 1/bohr. A k-point within this distance gives a better start than atomic orbitals.
    neighbour_reach: float = 0.5
    # Past sets of wave functions. With the current one they give a cubic in time.
    past_sets: int = 3
    exchange: ExchangeTuning = ExchangeTuning()


@dataclass(frozen=True)
class FollowingTuning:
    """How loose the steps of ``follow_forces`` are."""

    # The estimated error may be this share of the largest force, or of its change in
    # the step if that is less. The true error is mostly under half the estimate.
    share: float = 0.45
    # A line search also compares energies, which must err by less than a step gains.
    share_in_line_search: float = 0.18
    # An optimiser divides by the curvature along its step. Below this cosine between
    # the step and the forces' change it magnifies errors, so the goal falls with it.
    firm_cosine: float = 0.2
    # A change counts as at least this share of ``fmax``.
    least_of_fmax: float = 0.5
    # A run first aims at this share of the last goal, since the forces fall.
    expected_fall: float = 0.8
    # The corrected forces err by at most about this share of their correction.
    left_over: float = 0.3
    # Å. They also err by the states' |R| over this length.
    states_length: float = 0.65
    # eV. The virial errs by this for each electron of the residual.
    virial_energy: float = 4.5
    # Electrons per electron. With a larger residual, the response is not linear.
    most_residual: float = 1e-2
    # eV/Å per volt: the force on an ion in the double layer, as the potential errs
    force_per_volt: float = 0.3
    # Bohr magnetons. No atom's moment may lag by more than the first. One that moves by
    # the second in a step may be on its way to another state, so that run is exact.
    moment_lag: float = 0.01
    moment_step: float = 0.2


@dataclass(frozen=True)
class SolventTuning:
    """The solves of the solvent's Poisson equation."""

    # Each solve cuts its error by this. The rest is then small beside the next change.
    fall: float = 0.05
    residual_fall: float = 0.15  # the same on a grid, where only the residual is known
    # Electrons. At this residual of the density, a solve meets GPAW's tolerance. It may
    # err in proportion to the residual.
    exact_residual: float = 1e-3
    # Electrons: the residual to expect from free atoms, and at most after a move
    first_residual: float = 1.0
    moved_residual: float = 3e-3
    # A path's first residuals may fall by this from one geometry to the next. A first
    # potential that errs by as much would spoil the whole run's history.
    fall_on_path: float = 0.1
    least_slack: float = 0.03  # the tightest share of GPAW's tolerance
