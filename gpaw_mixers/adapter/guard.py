"""Keep a proposed density physical."""

import numpy as np

from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.core.space import Array

# The share of the electrons by which a spin density may be negative.
NEGATIVE_SHARE = 0.02


def _magnetisation(smooth: Array) -> Array:
    return np.sqrt(np.einsum('sx,sx->x', smooth[1:], smooth[1:]))


def make_physical(layout: Layout, proposal: Array, last_input: Array,
                  output: Array, electrons: float) -> bool:
    """Shorten a wild step, and give it the output's number of electrons.

    Works in place, and says whether the step was shortened.
    """
    smooth = proposal[:, :layout.points]

    def surplus() -> float:
        return float(proposal[0] @ layout.counter - output[0] @ layout.counter)

    lowest = smooth[0] - _magnetisation(smooth) if len(smooth) > 1 else smooth[0]
    shape = output[0, :layout.points]
    negative, extra, norm = layout.ranks.agree(layout.ranks.total(np.array([
        -lowest[lowest < 0].sum() * layout.desc.dv, surplus(),
        shape.sum() * layout.desc.dv])))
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
        (extra,) = layout.ranks.total(np.array([surplus()]))
    if norm > 0:
        smooth[0] -= extra / norm * shape
    return wild
