"""Keep a start without magnetisation from gaining one out of rounding.

Both spins then feel the same potential, so zero magnetisation is an exact solution, but
often an unstable one. The mixer leaves it out of its steps, unless a magnetic field,
a core hole or the occupations tell the spins apart.
"""

import math

# Bohr magnetons, as the integral of |m|. A restart file's rounding leaves less.
UNMAGNETISED = 1e-4
# The eigensolver's noise falls with the rest of the residual. A magnetisation is real
# once it is this share of the residual, and has changed by less than this share.
DOMINANT, STEADY = 0.7, 0.25


class SpinPairing:
    """``magnetisation`` is that of the start. All ranks must give the same numbers."""

    def __init__(self, magnetisation: float) -> None:
        self.holds = magnetisation < UNMAGNETISED
        self.last = math.inf

    def breaks(self, magnetic: float, residual: float) -> bool:
        """Take a residual and its magnetic part; say if the spins part just now."""
        last, self.last = self.last, magnetic
        parts = (self.holds and magnetic > DOMINANT * residual
                 and abs(magnetic - last) < STEADY * magnetic)
        self.holds &= not parts
        return parts
