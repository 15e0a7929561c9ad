"""The tuned numbers of exact exchange, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass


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
