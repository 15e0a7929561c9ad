"""The potentials of GPAW's new calculator."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpaw_mixers.adapter.arrays import read_field, write_field
from gpaw_mixers.system.host import Field


def refusal(problem: str) -> ValueError:
    return ValueError(f"quantity='potential' needs {problem}. Use quantity='density'.")


@contextmanager
def _on_the_density_ranks(pot_calc: Any) -> Iterator[None]:
    """Keep GPAW from moving a new potential to the wave functions' ranks."""
    distributed = getattr(pot_calc, 'distribute_density', False)
    pot_calc.distribute_density = False
    try:
        yield
    finally:
        pot_calc.distribute_density = distributed


class NewPotentials:
    def __init__(self, loop: dict[str, Any]) -> None:
        if any(name not in loop for name in ('pot_calc', 'ibzwfs', 'potential')):
            raise refusal("the variables of GPAW's SCF loop, which are not found")
        self.loop = loop
        self.pot_calc, self.density = loop['pot_calc'], loop['density']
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
        vHt_x = self.loop['potential'].vHt_x
        with _on_the_density_ranks(self.pot_calc):
            potential = self.pot_calc.calculate(
                self.density, self.loop['ibzwfs'],
                None if vHt_x is None else vHt_x.copy())[0]
        return read_field(potential.vt_sR, potential.dH_asii)

    def amend_next(self, amend: Callable[[Field], Field], energy: float) -> None:
        pot_calc = self.pot_calc

        def amended(density: Any, *args: Any, **kwargs: Any) -> Any:
            del pot_calc.calculate
            with _on_the_density_ranks(pot_calc):
                potential, energies, V_aL = pot_calc.calculate(
                    density, *args, **kwargs)
            arrays = potential.vt_sR, potential.dH_asii
            write_field(*arrays, amend(read_field(*arrays)))
            # The band energy will hold the change; it is no kinetic energy.
            energies.set(
                kinetic_correction=energies._energies['kinetic_correction'] - energy)
            if getattr(pot_calc, 'distribute_density', False):
                potential = pot_calc.redist(potential)
            return potential, energies, V_aL

        pot_calc.calculate = amended
