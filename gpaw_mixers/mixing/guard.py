"""Keep a proposed density physical. The host imposes the crystal's symmetry on it."""

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import NO_SEED
from gpaw_mixers.mixing.tuning import PositivityTuning
from gpaw_mixers.support.scales import EQUAL_OCCUPATION, THIN
from gpaw_mixers.system.layout import Layout, spin_transform

# The share of the electrons by which a spin density may be negative. Healthy
# steps undershoot a little in the vacuum.
NEGATIVE_SHARE = 0.02
# Noise is less than this share of a run's first residual, and falls with the rest. So
# a later part is real if it is all but this share, and has changed by less than it.
NOISE = 0.25


def _magnetisation(smooth: Array) -> Array:
    return np.sqrt(np.einsum('sx,sx->x', smooth[1:], smooth[1:]))


def _make_hermitian(layout: Layout, rows: Array) -> None:
    # No metric sees an antihermitian part, and +U would put it into the Hamiltonian.
    for _, matrices in layout.matrices(rows):
        matrices += matrices.swapaxes(1, 2) * [1, -1][:matrices.shape[3]]
        matrices /= 2


def make_physical(layout: Layout, proposal: Array, last_input: Array,
                  output: Array, electrons: float) -> bool:
    """Shorten a wild step; give it Hermitian matrices and the output's electrons.

    Works in place, and says whether the step was shortened.
    """
    smooth = proposal[:, :layout.points]

    def surplus() -> float:
        return float(proposal[0] @ layout.integral - output[0] @ layout.integral)

    lowest = smooth[0] - _magnetisation(smooth) if len(smooth) > 1 else smooth[0]
    shape = output[0, :layout.points]
    negative, extra, norm = layout.space.agree(layout.space.total(np.array([
        -lowest[lowest < 0].sum() * layout.dv, surplus(), shape.sum() * layout.dv])))
    if not np.isfinite([negative, extra]).all():
        raise FloatingPointError('the mixer diverged: its step is not finite')
    allowed = NEGATIVE_SHARE * max(electrons, 1.0)
    wild = bool(negative > allowed)
    if wild:
        proposal -= last_input
        proposal *= allowed / negative
        proposal += last_input
        np.maximum(smooth[0], 0.0, out=smooth[0])
        if len(smooth) > 1:
            length = _magnetisation(smooth)
            too_long = length > smooth[0]
            smooth[1:, too_long] *= smooth[0, too_long] / length[too_long]
        (extra,) = layout.space.total(np.array([surplus()]))
    if norm > 0:
        smooth[0] -= extra / norm * shape
    _make_hermitian(layout, proposal)
    return wild


def _by_spin(rows: Array) -> Array:
    """A copy: each spin's density, or with spinors the charge alone."""
    return spin_transform(rows[:len(rows) % 3].copy(), 0.5)


def keep_tails(layout: Layout, proposal: Array, last_input: Array, output: Array,
               tuning: PositivityTuning) -> None:
    """Hold each spin's thin density near that of the input and the output, in place.

    A screened step is made of long waves, which ring through the vacuum. There a
    meta-GGA divides by the density. Other functionals do better without this, since a
    long slab magnifies the charge that it adds.
    """
    new, old, out = (_by_spin(rows[:, :layout.points])
                     for rows in (proposal, last_input, output))
    # In a vacuum the output alone counts, since GPAW's first input is zero there.
    is_thin = out < THIN
    least = np.maximum(np.minimum(old, out), np.minimum(out, THIN))
    # With plane waves the core's density rings, so the answer itself can be negative.
    least -= (1 - tuning.least_share) * abs(least)
    most = np.where(is_thin, out + (1 / tuning.least_share - 1) * abs(out), np.inf)
    if (change := new.clip(least, most) - new).any():
        proposal[:len(change), :layout.points] += spin_transform(change, 1.0)


def damp_tails(layout: Layout, proposal: Array, last_input: Array, output: Array,
               tuning: PositivityTuning) -> None:
    """Mix the thin density linearly, in place. That is slow, but keeps it smooth."""
    new, old, out = (_by_spin(rows[:, :layout.points])
                     for rows in (proposal, last_input, output))
    change = np.where(out < THIN,
                      old + tuning.least_share * (out - old) - new, 0.0)
    proposal[:len(change), :layout.points] += spin_transform(change, 1.0)


def refill_spheres(layout: Layout, proposal: Array, output: Array,
                   tuning: PositivityTuning) -> bool:
    """Move towards the output until no atom has a negative charge of either spin.

    Such an atom repels that spin, and so stays empty. Says whether it had to move.
    """
    space = layout.space
    new, out = (space.agree(space.total(layout.in_spheres(_by_spin(rows))))
                for rows in (proposal, output))
    if (empty := new < -EQUAL_OCCUPATION).any():
        wanted = tuning.least_share * out[empty]
        proposal += ((wanted - new[empty]) / (out - new)[empty]).max() * (
            output - proposal)
    return bool(empty.any())


def is_real(part: float, residual: float, change: float | None) -> bool:
    """Whether the part of a residual that breaks a symmetry is more than noise.

    ``change`` is that of the part since the last iteration, if there was one.
    """
    return bool(part > NOISE * residual if change is None
                else part > (1 - NOISE) * residual and change < NOISE * part)


class SpinPairing:
    """A guard against a magnetisation that grows out of rounding.

    No magnetisation is then an exact solution, but often an unstable one. It ends only
    if a field, a core hole or the occupations tell the spins apart.
    """

    def __init__(self, magnetisation: float) -> None:
        self.holds = magnetisation < NO_SEED
        self.last: float | None = None

    def breaks(self, magnetic: float, residual: float) -> bool:
        """Take a residual and its magnetic part; say if the pairing ends now."""
        last, self.last = self.last, magnetic
        parts = self.holds and is_real(magnetic, residual,
                                       None if last is None else abs(magnetic - last))
        self.holds &= not parts
        return parts
