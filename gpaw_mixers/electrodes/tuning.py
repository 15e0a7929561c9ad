"""The tuned numbers of the charge and the solvent, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass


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
    # GPAW's potentiostat takes over once the charge has stalled. So many fresh starts
    # renew the patience.
    fresh_starts: int = 3
    # It also does once only this share of the iterations is left.
    reserve: float = 0.3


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
