"""The tuned numbers of Anderson's method, and why each has its value.

A residual is in electrons per valence electron, and other units are atomic.
"""

from dataclasses import dataclass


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
    # The same where the potential lags behind the density, as GLLB's does, and a slow
    # meta-GGA's. At 100 that lag passes for a soft mode.
    outdated_by_lag: float = 30.0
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
    # A hybrid's occupied states get it too, since exact exchange depends on them.
    shell_weight: float = 0.03


@dataclass(frozen=True)
class OrderTuning:
    """Which unstable modes lead out of a magnetic order."""

    # A mode concerns the order if it changes the local moments, for its length, by this
    # share of what scaling the whole magnetisation does. Moments that flip reach 0.8 to
    # 1, and orbitals that rotate stay near 0.1.
    moment_share: float = 0.55
    # A mode lengthens the moments, though it may induce this share of its change on
    # other atoms, and shorten or turn moments by this share of that growth.
    harmless: float = 0.25
