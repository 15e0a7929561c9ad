"""The tuned numbers of the safeguards and of a path, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass

from gpaw_mixers.electrodes.tuning import ChargingTuning
from gpaw_mixers.methods.tuning import OrderTuning, StepTuning
from gpaw_mixers.screening.tuning import ScreeningTuning


@dataclass(frozen=True)
class PositivityTuning:
    """How thin a step may make the density of either spin."""

    # It keeps this share of the lesser of the input and the output. Once a run is near
    # its answer, no step comes close to that.
    least_share: float = 0.5
    # Hartree/bohr^3. Below this, tau stays that of the output: a mixed one can fall
    # under the least that its density allows, and the functional then blows up.
    thin_tau: float = 1e-3


@dataclass(frozen=True)
class RescueTuning:
    """When a run is in trouble, and when it is nearly done."""

    # A run has gone wild if its residual is above this, and this many times its best.
    # The levels are then in another order, of which the history knows nothing.
    wild_residual: float = 0.3
    wild_factor: float = 10.0
    # A run that has just got below this residual finishes where it is, for a patience.
    # One that then lingers is not near a solution, but on a gentle slope.
    settling: float = 2e-4
    # After this many stalls the moments may leave their order. A fresh history often
    # cures the first.
    stalls_in_order: int = 2
    # With prescribed occupations, a run that stalls far from its answer starts again,
    # unscreened and with this step. That takes 20 to 70 iterations.
    gentle_step: float = 0.1
    keeps_order: bool = True  # a search turns this off to follow an instability
    holds_sites: bool = True  # and this, to see one that parts equivalent sites


@dataclass(frozen=True)
class RivalTuning:
    """The trial of a second state."""

    # Near its end, an energy falls by at most this times the spread of its last three.
    drifts: float = 3.0
    # A shell that keeps less than this share of its first moment may have lost a spin.
    # Bonding alone leaves it more.
    low_spin: float = 0.65


@dataclass(frozen=True)
class PathTuning:
    """The first density at a new geometry."""

    # With more past geometries, their errors outweigh what a higher order gains.
    geometries: int = 8
    # The share of a change that is not smooth, as when levels cross the Fermi energy or
    # plane waves enter the basis. The one that best predicts the last geometry is used.
    roughnesses: tuple[float, ...] = (0.0, 0.01, 0.1)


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
