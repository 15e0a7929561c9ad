"""The tuned numbers of the safeguards and of a path, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass

from ase.units import Ha

from gpaw_mixers.electrodes.tuning import ChargingTuning
from gpaw_mixers.methods.tuning import OrderTuning, StepTuning
from gpaw_mixers.screening.tuning import ScreeningTuning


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
