"""The tuned numbers of the eigensolver, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass

from ase.units import Ha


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
    # Conjugate-gradient steps in one iteration. After them it pays to
    # start again from the Ritz vectors.
    most_steps: int = 4
    # If an occupied band lies beside an uncalculated level, this share of the usual |R|
    # is needed, and steps enough for conjugate gradients to tell the two apart.
    crowded_share: float = 0.003
    most_crowded_steps: int = 24
    # An empty band needs only this |R|^2, or this many times that of an occupied one,
    # which is enough to tell if it falls below the Fermi level.
    empty_square: float = 1e-5
    empty_factor: float = 100.0
    # At a fixed density, missed levels are sought below this mean |R|^2.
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
