"""The tuned numbers of loose steps, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class FollowingTuning:
    """How loose the steps of ``follow_forces`` are."""

    # The estimated error may be this share of the largest force, or of its change in
    # the step if that is less. The true error is typically a fifth of the estimate.
    share: float = 0.95
    # A line search also compares energies, which must err by less than a step gains.
    share_in_line_search: float = 0.38
    # An optimiser divides by the curvature along its step. Below this cosine between
    # the step and the forces' change it magnifies errors, so the goal falls with it.
    firm_cosine: float = 0.2
    # A change counts as at least this share of ``fmax``.
    least_of_fmax: float = 0.5
    # A run first aims at this share of the last goal, since the forces fall.
    expected_fall: float = 0.8
    # The corrected forces err by at most about this share of their correction.
    left_over: float = 0.5
    # eV/Å per unit of the residual. By chance, the correction may all but vanish.
    force_per_residual: float = 5.0
    # Å. They also err by the states' |R| over the first length, and by the energy by
    # which an atom's sphere lags over the second.
    states_length: float = 0.22
    sphere_length: float = 3.0
    # The virial errs by so many eV for each electron of the residual, or by this times
    # the energy by which the spheres lag. That rules where d or f shells are open.
    virial_energy: float = 8.0
    virial_per_sphere: float = 2.7
    # eV/Å per volt: the force on an ion in the double layer, as the potential errs
    force_per_volt: float = 0.55
    # Bohr magnetons. No atom's moment may lag by more than the first. One that moves by
    # the second in a step may be on its way to another state, so that run is exact.
    moment_lag: float = 0.01
    moment_step: float = 0.2
