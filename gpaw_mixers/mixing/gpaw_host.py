"""A call from GPAW's new calculator."""

import copy
import math
from typing import Any

from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.electrodes.gpaw_electrode import electrode_of
from gpaw_mixers.electrodes.gpaw_solvent import ask_next_solve
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.gpaw_potential import NewPotentials, refusal
from gpaw_mixers.screening.gpaw_wave_functions import NewWaveFunctions
from gpaw_mixers.seam import solvers
from gpaw_mixers.seam.arrays import on_cpu, read_field, write_field
from gpaw_mixers.seam.bands import bands_of
from gpaw_mixers.seam.extending import changed
from gpaw_mixers.seam.loop import Loop
from gpaw_mixers.seam.probes import has_exchange
from gpaw_mixers.seam.types import DFT, Density, PotentialCalculator
from gpaw_mixers.seam.wave_functions import fill_density, swap_occupations
from gpaw_mixers.system.bands import Bands, lacks_fermi_level
from gpaw_mixers.system.electrode import Electrode
from gpaw_mixers.system.host import Field, Observation


def _turns_spins(pot_calc: PotentialCalculator) -> bool:
    """Whether an extension acts on a moment's direction."""
    from gpaw.new.constraints import SpinDirectionConstraint
    from gpaw.new.external_potential import BField

    return any(isinstance(each, BField | SpinDirectionConstraint)
               for each in pot_calc.extensions)


class NewHost:
    """The new calculator as a ``Host``. It may have no ``loop``, and no bands yet."""

    def __init__(self, density: Density, pot_calc: Any = None, ibz: Any = None,
                 ibzwfs: Any = None, loop: Loop | None = None) -> None:
        self.density, self.ibz, self.ibzwfs, self.loop = density, ibz, ibzwfs, loop
        self.pot_calc = pot_calc
        self.poisson_solver = pot_calc and pot_calc.poisson_solver
        nominal = density.nvalence + (pot_calc.charge if pot_calc else 0.0)
        self.observation = Observation(
            nominal - density.charge, nominal,
            iteration=loop.iteration if loop else None,
            iterations_left=loop.iterations_left if loop else math.inf,
            eigensolver_error=loop.eigensolver_error if loop else None,
            eigensolver_noise=loop.state.eigensolver_noise if loop else None,
            energy=loop.energy if loop else None,
            tolerance=loop.criteria.tolerance('density') if loop else None,
            states_tolerance=loop.criteria.tolerance('eigenstates') if loop else None,
            k_points=None if ibz is None else len(ibz.bz),
            dipole_axis=solvers.dipole_axis(self.poisson_solver),
            local_functional=pot_calc is not None and pot_calc.xc.type == 'LDA',
            meta_gga=pot_calc is not None and pot_calc.xc.type == 'MGGA',
            prescribed=ibzwfs is not None and lacks_fermi_level(ibzwfs.fermi_levels),
            exact_exchange=loop is not None and has_exchange(loop.scf_loop),
            turns_spins=bool(pot_calc and not density.collinear
                             and _turns_spins(pot_calc)))

    @classmethod
    def of(cls, dft: DFT) -> 'NewHost':
        return cls(dft.density, dft.pot_calc, dft.ibzwfs.ibz, dft.ibzwfs)

    @property
    def _hides_excess(self) -> bool:
        """In lcao mode GPAW scales an electrode's density to that of a neutral one.

        It scales it back for the Poisson equation, and so we do for the mixer.
        """
        return bool(self.ibzwfs is not None and self.ibzwfs.mode == 'lcao'
                    and self.pot_calc and potentiostat.find(self.pot_calc))

    def read(self) -> Field:
        density = self.density
        if self._hides_excess:
            density = copy.copy(density)
            density.nt_sR = density.nt_sR.copy()
            density.normalize(self.pot_calc.charge)
        return read_field(density.nt_sR, density.D_asii)

    def write(self, density: Field) -> None:
        write_field(self.density.nt_sR, self.density.D_asii, density)
        if self._hides_excess:
            self.density.normalize(0.0)
        self._symmetrise()

    def _symmetrise(self) -> None:
        if self.ibz is not None and len(self.ibz.symmetries) > 1:
            with changed(self.density, taut_sR=None):
                self.density.symmetrize(self.ibz.symmetries)

    def core(self) -> Array:
        return on_cpu(self.density.nct_R.data) * self.density.ndensities

    def bands(self) -> Bands | None:
        return bands_of(self.ibzwfs)

    def density_of(self, occupations: list[Array]) -> Field:
        ibzwfs, density = self.ibzwfs, self.density
        nt_sR, D_asii = density.nt_sR.new(), density.D_asii.new()
        nt_sR.data[:] = D_asii.data[:] = 0.0
        actual = swap_occupations(ibzwfs, occupations)
        try:
            fill_density(ibzwfs, nt_sR, D_asii)
        finally:
            swap_occupations(ibzwfs, actual)
        with changed(density, nt_sR=nt_sR, D_asii=D_asii):
            self._symmetrise()
        return read_field(nt_sR, D_asii)

    def wave_functions(self) -> NewWaveFunctions | None:
        cell = self.density.nt_sR.desc.cell_cv
        return None if self.ibzwfs is None else NewWaveFunctions(self.ibzwfs, cell)

    def orbitals(self) -> Array | None:
        sketched = self.loop.state.orbitals if self.loop else None
        return sketched(self.ibzwfs) if sketched else None

    def potentials(self) -> NewPotentials:
        if self.loop is None:
            raise refusal("a call from GPAW's SCF loop")
        return NewPotentials(self.loop, self.density)

    def electrode(self) -> Electrode | None:
        return self.pot_calc and electrode_of(self.pot_calc, self.ibzwfs, self.loop)

    def ask_poisson_solver(self, residual: float, share: float) -> None:
        per_electron = residual / (self.observation.nominal_electrons or 1.0)
        goes_on = bool(self.loop and self.loop.criteria.rule_out(per_electron)
                       and not self.loop.state.hold.needs_energy)
        ask_next_solve(self.poisson_solver, residual, share, goes_on)

    def double_eigensolver_steps(self) -> bool:
        return self.loop is not None and solvers.double_next_solve(
            self.loop.scf_loop.eigensolver)

    def log(self, text: str) -> None:
        if self.loop:
            self.loop.log(text)
