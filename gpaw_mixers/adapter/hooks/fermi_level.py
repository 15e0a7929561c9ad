"""Help GPAW's search for the Fermi level, where it would go astray or only assert."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.hooks.intercept import intercept_once

# Their occupations pass through one before they level off. So a gap has false Fermi
# levels at its edges, and GPAW takes that which is nearest to its last one.
OVERSHOOTING = ('marzari-vanderbilt', 'methfessel_paxton')  # as the objects spell them
SAME_ENTROPY = 1e-5  # eV
ABSURD_LEVEL = 1e3  # hartree. GPAW finds no Fermi level among such.


def guard_next_search(ibzwfs: Any, blow_up: Callable[[float], NoReturn]) -> None:
    """In the new calculator. ``blow_up`` gets the lowest level, if that is absurd."""
    def search(occupy: Any, occ_calc: Any, electrons: float,
               fix_fermi_level: bool = False) -> Any:
        lowest = ibzwfs.comm.min_scalar(
            min((float(wfs.eig_n[0]) for wfs in ibzwfs), default=np.inf))
        if abs(lowest) > ABSURD_LEVEL:
            blow_up(lowest)
        if occ_calc.occ.todict().get('name') in OVERSHOOTING and not fix_fermi_level:
            ibzwfs.fermi_levels = None
        return occupy(occ_calc, electrons, fix_fermi_level=fix_fermi_level)

    intercept_once(ibzwfs, 'calculate_occs', 'Fermi level', search)


def is_false(calc: Any, rule: Any, levels: Any, filling: Any) -> bool:
    """Whether a new search would leave the Fermi level of a serial run.

    ``levels`` and ``filling`` are arrays [k-point, spin, band].
    """
    if rule.todict().get('name') not in OVERSHOOTING:
        return False
    points, spins, bands = levels.shape
    weights = np.repeat(calc.get_k_point_weights(), spins)
    electrons = round(weights @ filling.sum(axis=2).ravel(), 7)
    own, new = (rule.calculate(electrons, levels.reshape(-1, bands), weights,
                               np.tile(range(spins), points), guess)[2]
                for guess in (calc.wfs.fermi_levels * Ha, None))
    return bool(abs(own - new) > SAME_ENTROPY)


def guard_next_legacy_search(wfs: Any) -> None:
    def search(occupy: Any, fix_fermi_level: bool = False) -> Any:
        if not fix_fermi_level:
            wfs.fermi_levels = None
        return occupy(fix_fermi_level)

    if wfs.occupations.todict().get('name') in OVERSHOOTING:
        intercept_once(wfs, 'calculate_occupation_numbers', 'Fermi level', search)
