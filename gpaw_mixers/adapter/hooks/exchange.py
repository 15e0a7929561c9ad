"""GPAW's exact exchange in pw mode: one build at a time, and when a run may end."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.linalg.space import Array

CRITERION = 'exact exchange'

# It gets whole states, their projections and their spin, and fills two zeroed arrays:
# V psi in plane waves, and the factors of the projectors in it.
PairSum = Callable[[Any, Any, int, Array, Array], None]


@dataclass(frozen=True)
class Orbitals:
    """This rank's share of the occupied states at one point of the whole zone."""

    k_point: Array
    occupations: Array
    grids: Array             # the periodic parts
    couplings: list[Array]   # by atom, [orbital, i, L]: multipoles per projection


class ExactExchange:
    """A view of GPAW's ``PWHybridHamiltonian``."""

    def __init__(self, hamiltonian: Any) -> None:
        self.hamiltonian = hamiltonian
        self.plan, self.coulomb = hamiltonian.plan, hamiltonian.coulomb
        self.share = hamiltonian.exx_fraction / hamiltonian.nbzk  # of one k-point

    @property
    def bytes(self) -> int:
        return sum(each.ut_nR.data.nbytes for each in self.hamiltonian.mypsits)

    def orbitals(self, spin: int) -> list[Orbitals]:
        return [Orbitals(each.kpt_c, each.f_n, each.ut_nR.data,
                         list(each.Q_aniL.values()))
                for each in self.hamiltonian.mypsits if each.spin == spin]

    def compensation_charges(self, waves: Any) -> Any:
        return self.hamiltonian.setups.create_compensation_charges(
            waves, self.hamiltonian.relpos_ac)

    def build(self, ibzwfs: Any, density: Any, pair_sum: PairSum | None) -> list[Any]:
        """V psi of this rank's k-points, by GPAW's own sum if none is given.

        GPAW moves the states between the ranks, and adds the terms within the atoms.
        """
        hamiltonian, images = self.hamiltonian, []
        hamiltonian.update_wave_functions(ibzwfs)
        if pair_sum is not None:
            hamiltonian._apply2 = partial(self._with_energy, pair_sum)
        try:
            # All ranks take part in each call, so some repeat their last k-point.
            for wfs in ibzwfs.zero_padded_iter():
                images.append(wfs.psit_nX.new())
                images[-1].data[:] = 0.0
                hamiltonian.apply_orbital_dependent(
                    ibzwfs, density.D_asii, wfs.psit_nX, wfs.spin, images[-1],
                    calculate_energy=True)
        finally:
            vars(hamiltonian).pop('_apply2', None)
        return images[:len(list(ibzwfs))]

    def _with_energy(self, pair_sum: PairSum, states: Any, projections: Any, spin: int,
                     images: Any, atomic: Any, occupations: Array, *_: Any) -> float:
        if not len(occupations):
            return float(self.hamiltonian.comm.sum_scalar(0.0))
        pair_sum(states, projections, spin, images.data, atomic.data)
        energies = (states.integrate(images).diagonal()
                    + (projections.data.conj() * atomic.data).sum(axis=1))
        return float(self.hamiltonian.comm.sum_scalar(occupations @ energies.real))

    def count_no_energy(self) -> None:
        """For an iteration whose potential is that of a semilocal functional."""
        vars(self.hamiltonian).update(devc=0.0, devv=0.0, dekin=0.0,
                                      evv=-self.hamiltonian.exx_cc)

    def add_kinetic_energy(self, energy: float) -> None:
        """GPAW finds it from the levels, as if they were those of the last build."""
        self.hamiltonian.dekin += energy

    def apply_local(self, potential: Any, spin: int, states: Any, out: Any) -> Any:
        """The kinetic energy and the potentials of n and tau: no exact exchange."""
        self.hamiltonian.apply_local_potential(potential.vt_sR[spin], states, out)
        if potential.dedtaut_sR is not None:
            self.hamiltonian.apply_mgga(potential.dedtaut_sR[spin], states, out)
        return out


def has_exchange(scf_loop: Any) -> bool:
    return names.gpaw_version() >= names.NEW and not scf_loop.hamiltonian.band_local


def has_legacy_exchange(calc: Any) -> bool:
    """Its share has one name on a grid, and another with plane waves."""
    return any(getattr(calc.hamiltonian.xc, name, 0)
               for name in ('hybrid', 'exx_fraction'))


class ExchangeCriterion:
    """A criterion in GPAW's loop, so that a stale operator cannot end a run."""

    name, tablename, description, override_others = CRITERION, 'exx', None, False

    def __init__(self) -> None:
        self.calc_last = False
        self.error: float | None = None  # eV^2 per electron, for the log
        self.met = False

    def join(self, scf_loop: Any) -> None:
        self.loop, self.solver = map(weakref.ref, (scf_loop, scf_loop.eigensolver))
        criteria = scf_loop.convergence
        criteria.pop(CRITERION, None)
        # GPAW looks at the forces only once all earlier criteria are met.
        self.calc_last = any(each.calc_last for each in criteria.values())
        criteria[CRITERION] = self

    def __call__(self, context: Any) -> tuple[bool, str]:
        if getattr(self.loop(), 'eigensolver', None) is not self.solver():
            return True, ''  # the user has put another eigensolver into this loop
        return self.met, f'{math.log10(self.error):+5.2f}' if self.error else ''

    def reset(self) -> None:
        self.met, self.error = False, None
