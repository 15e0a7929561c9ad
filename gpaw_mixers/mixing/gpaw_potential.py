"""The potentials of GPAW's new calculator."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from gpaw_mixers.seam.arrays import read_field, write_field
from gpaw_mixers.seam.extending import changed
from gpaw_mixers.seam.loop import Loop, plain_potential
from gpaw_mixers.seam.types import Density, PlaneWavePotentialCalculator
from gpaw_mixers.system.host import Field


def refusal(problem: str) -> ValueError:
    return ValueError(f"quantity='potential' needs {problem}. Use quantity='density'.")


class NewPotentials:
    """The new calculator's ``Potentials``."""

    def __init__(self, loop: Loop, density: Density) -> None:
        self.loop, self.pot_calc, self.density = loop, loop.pot_calc, density
        if (xc := self.pot_calc.xc).type not in ('LDA', 'GGA') or xc.exx_fraction:
            raise refusal(f'an LDA or a GGA, not {xc.name}')
        if self.density.nt_sR.xp is not np or not self.density.collinear:
            raise refusal('collinear spins on the CPU')

    def exchange_correlation(self) -> Field:
        from gpaw.utilities import pack_density, unpack_hermitian

        pot_calc = cast(PlaneWavePotentialCalculator, self.pot_calc)  # or fd mode's
        density = self.density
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
        with changed(self.pot_calc, distribute_density=False):
            potential = plain_potential(self.pot_calc, self.density, self.loop.ibzwfs,
                                        None if vHt_x is None else vHt_x.copy())
        return read_field(potential.vt_sR, potential.dH_asii)

    def amend_next(self, amend: Callable[[Field], Field], energy: float) -> None:
        self.loop.state.amend = partial(self._amended, amend, energy)

    def _amended(self, amend: Callable[[Field], Field], energy: float,
                 calculate: Callable[[], Any]) -> Any:
        """The change is made on the density's ranks."""
        with changed(self.pot_calc, distribute_density=False):
            potential, energies, *rest = calculate()
        arrays = potential.vt_sR, potential.dH_asii
        write_field(*arrays, amend(read_field(*arrays)))
        # GPAW takes the kinetic energy from the band energy, which holds the change.
        energies.set(
            kinetic_correction=energies._energies['kinetic_correction'] - energy)
        if vars(self.pot_calc).get('distribute_density'):
            potential = self.pot_calc.redist(potential)
        return potential, energies, *rest
