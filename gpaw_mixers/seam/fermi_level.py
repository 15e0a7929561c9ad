"""Help GPAW's search for the Fermi level, where it would go astray or only assert."""

from typing import Any

import numpy as np

from gpaw_mixers.seam.extending import Extension, assign
from gpaw_mixers.seam.loop import Stateful
from gpaw_mixers.seam.types import IBZWaveFunctions, LegacyWaveFunctions, override
from gpaw_mixers.support.scales import FLOOR

# Their occupations pass through one before they level off. So a gap has false Fermi
# levels at its edges, and GPAW takes that which is nearest to its last one. Its
# search starts afresh until the run is all but done. It could then hop between levels.
OVERSHOOTING = ('marzari-vanderbilt', 'methfessel_paxton')  # as the objects spell them
ABSURD_LEVEL = 1e3  # hartree. GPAW finds no Fermi level among such.


class GuardedLevels(Stateful, IBZWaveFunctions):
    """The new calculator's wave functions, while our mixer's run is at work."""

    @override
    def calculate_occs(self, occ_calc: Any, nelectrons: float,
                       fix_fermi_level: bool = False) -> Any:
        if (loop := self.loop_state.loop) and not loop.fixed_density:
            lowest = self.comm.min_scalar(
                min((float(wfs.eig_n[0]) for wfs in self), default=np.inf))
            if abs(lowest) > ABSURD_LEVEL:
                self.loop_state.blow_up(f'its lowest level is {lowest:.0e} hartree')
            residual = loop.scf_loop.mixer.last_error / (nelectrons or 1.0)
            if _overshoots(occ_calc.occ) and not (fix_fermi_level or residual < FLOOR):
                assign(self, fermi_levels=None)
        return super().calculate_occs(occ_calc, nelectrons, fix_fermi_level)


class GuardedLegacyLevels(Extension, LegacyWaveFunctions):
    """The legacy calculator's, in the search that follows a step of our mixer."""

    is_guarded: bool

    @override
    def calculate_occupation_numbers(self, fix_fermi_level: bool = False) -> Any:
        if self.is_guarded and _overshoots(self.occupations) and not fix_fermi_level:
            assign(self, fermi_levels=None)
        self.is_guarded = False
        return super().calculate_occupation_numbers(fix_fermi_level)


def _overshoots(occupations: Any) -> bool:
    return occupations.todict().get('name') in OVERSHOOTING
