"""Help GPAW's search for the Fermi level, where it would go astray or only assert."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from gpaw_mixers.adapter.hooks.intercept import intercept_once

# Their occupations pass through one before they level off. So a gap has false Fermi
# levels at its edges, and GPAW takes that which is nearest to its last one.
OVERSHOOTING = ('marzari-vanderbilt', 'methfessel_paxton')  # as the objects spell them
ABSURD_LEVEL = 1e3  # hartree. GPAW finds no Fermi level among such.


def guard_next_search(ibzwfs: Any, blow_up: Callable[[str], NoReturn]) -> None:
    """In the new calculator. ``blow_up`` is told of an absurd lowest level."""
    def search(occupy: Any, occ_calc: Any, electrons: float,
               fix_fermi_level: bool = False) -> Any:
        lowest = ibzwfs.comm.min_scalar(
            min((float(wfs.eig_n[0]) for wfs in ibzwfs), default=np.inf))
        if abs(lowest) > ABSURD_LEVEL:
            blow_up(f'its lowest level is {lowest:.0e} hartree')
        if occ_calc.occ.todict().get('name') in OVERSHOOTING and not fix_fermi_level:
            ibzwfs.fermi_levels = None
        return occupy(occ_calc, electrons, fix_fermi_level=fix_fermi_level)

    intercept_once(ibzwfs, 'calculate_occs', 'Fermi level', search)


def guard_next_legacy_search(wfs: Any) -> None:
    def search(occupy: Any, fix_fermi_level: bool = False) -> Any:
        if not fix_fermi_level:
            wfs.fermi_levels = None
        return occupy(fix_fermi_level)

    if wfs.occupations.todict().get('name') in OVERSHOOTING:
        intercept_once(wfs, 'calculate_occupation_numbers', 'Fermi level', search)
