"""The tuned numbers of the bands' response, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass

from ase.units import Ha

from gpaw_mixers.methods.tuning import StepTuning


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
    # Each rank of a k-point repeats the algebra on the long waves. With more ranks than
    # this, that costs more than the model saves.
    most_ranks: int = 32
