"""The potentials of GPAW's new calculator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks.loop import Loop
from gpaw_mixers.adapter.hooks.potentials import amend_next_potential, extra_potential
from gpaw_mixers.adapter.mixer.arrays import read_field, write_field
from gpaw_mixers.system.host import Field


def refusal(problem: str) -> ValueError:
    return ValueError(f"quantity='potential' needs {problem}. Use quantity='density'.")


class NewPotentials:
    """The new calculator's ``Potentials``."""

    def __init__(self, loop: Loop, density: Any) -> None:
        self.loop, self.pot_calc, self.density = loop, loop.pot_calc, density
        if (xc := self.pot_calc.xc).type not in ('LDA', 'GGA') or xc.exx_fraction:
            raise refusal(f'an LDA or a GGA, not {xc.name}')
        if self.density.nt_sR.xp is not np or not self.density.collinear:
            raise refusal('collinear spins on the CPU')

    def exchange_correlation(self) -> Field:
        from gpaw.utilities import pack_density, unpack_hermitian

        pot_calc, density = self.pot_calc, self.density
        v_sr = pot_calc.xc.calculate(pot_calc.interpolate(density.nt_sR), None)[1]
        v_sR = density.nt_sR.new()
        for v_r, v_R in zip(v_sr, v_sR, strict=True):
            pot_calc.restrict(v_r, v_R)
        dH_asii = density.D_asii.new()
        for a, D_sii in density.D_asii.items():
            D_sp = np.array([pack_density(D_ii.real) for D_ii in D_sii])
            dH_sp = np.zeros_like(D_sp)
            pot_calc.xc.calculate_paw_correction(pot_calc.setups[a], D_sp, dH_sp, a=a)
            dH_asii[a][:] = unpack_hermitian(dH_sp)
        return read_field(v_sR, dH_asii)

    def total(self) -> Field:
        vHt_x = self.loop.potential.vHt_x
        potential = extra_potential(self.pot_calc, self.density, self.loop.ibzwfs,
                                    None if vHt_x is None else vHt_x.copy())
        return read_field(potential.vt_sR, potential.dH_asii)

    def amend_next(self, amend: Callable[[Field], Field], energy: float) -> None:
        def amend_in_place(potential: Any) -> None:
            arrays = potential.vt_sR, potential.dH_asii
            write_field(*arrays, amend(read_field(*arrays)))

        amend_next_potential(self.pot_calc, amend_in_place, energy)
