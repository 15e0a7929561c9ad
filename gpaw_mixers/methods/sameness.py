"""The one rule for whether two runs have ended in the same state."""

from gpaw_mixers.methods.order import NO_MOMENT

SAME_ENERGY = 1e-3  # eV per site


def difference(energy: float, moment: float, sites: int) -> str:
    """'higher', 'lower', 'other moments', or '', for a run with so much more."""
    if abs(energy) > SAME_ENERGY * sites:
        return 'higher' if energy > 0 else 'lower'
    return 'other moments' if abs(moment) > NO_MOMENT * sites else ''
