"""GPAW's exact exchange in pw mode: one build at a time, and when a run may end."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gpaw_mixers.eigensolver.gpaw_call import Call
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import Checks, StandIn, checked
from gpaw_mixers.seam.criteria import EXCHANGE
from gpaw_mixers.seam.extending import (Unknown, assign, changed, extend, overrides,
                                        require)
from gpaw_mixers.seam.types import (AtomArrays, Density, Hamiltonian, MPIComm, PWArray,
                                    PWDesc, PWHybridHamiltonian, SCFContext, SCFLoop,
                                    override)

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


class SplitExchange(StandIn, PWHybridHamiltonian):
    """A hybrid's Hamiltonian, which applies its exchange apart from the rest."""

    part, serves = 'sum over pairs of bands', 'PWHybridHamiltonian'
    is_local: bool = False  # it leaves out exact exchange
    pair_sum: PairSum | None = None

    def ranks(self) -> MPIComm:
        return self.comm

    @override
    def apply_orbital_dependent(self, *arguments: Any, **keywords: Any) -> None:
        if not self.is_local:
            super().apply_orbital_dependent(*arguments, **keywords)

    @override
    def _apply2(self, *arguments: Any, **keywords: Any) -> float:
        if self.pair_sum is None:
            return super()._apply2(*arguments, **keywords)
        return self._summed(*arguments, **keywords)

    @checked(lambda self, *arguments: [each.data for each in arguments[3:5]],
             of='_apply2')
    def _summed(self, states: PWArray, projections: AtomArrays, spin: int,
                images: PWArray, atomic: AtomArrays, occupations: Array,
                *_: Any) -> float:
        assert self.pair_sum
        if not len(occupations):
            return float(self.comm.sum_scalar(0.0))
        self.pair_sum(states, projections, spin, images.data, atomic.data)
        energies = (states.integrate(images).diagonal()
                    + (projections.data.conj() * atomic.data).sum(axis=1))
        return float(self.comm.sum_scalar(occupations @ energies.real))


def split(hamiltonian: Hamiltonian, checks: Checks) -> str:
    """Extend it, or say why we cannot serve it."""
    try:
        require(hamiltonian, 'devc', 'devv', 'dekin', 'evv', 'exx_cc', 'mypsits',
                'plan', 'coulomb', 'nbzk', *overrides(SplitExchange))
    except Unknown as missing:
        return f'a hybrid without {missing.name}'
    extend(hamiltonian, SplitExchange, checks=replace(checks, obstacle=''))
    return ''


class ExactExchange:
    """One run's view of that Hamiltonian."""

    def __init__(self, hamiltonian: SplitExchange) -> None:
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

    def compensation_charges(self, waves: PWDesc) -> Any:
        return self.hamiltonian.setups.create_compensation_charges(
            waves, self.hamiltonian.relpos_ac)

    def build(self, ibzwfs: Any, density: Density,
              pair_sum: PairSum | None) -> list[Any]:
        """V psi of this rank's k-points, by GPAW's own sum if none is given.

        GPAW moves the states between the ranks, and adds the terms within the atoms.
        """
        hamiltonian, images = self.hamiltonian, []
        hamiltonian.update_wave_functions(ibzwfs)
        with changed(hamiltonian, pair_sum=pair_sum):
            # All ranks take part in each call, so some repeat their last k-point.
            for wfs in ibzwfs.zero_padded_iter():
                images.append(wfs.psit_nX.new())
                images[-1].data[:] = 0.0
                hamiltonian.apply_orbital_dependent(
                    ibzwfs, density.D_asii, wfs.psit_nX, wfs.spin, images[-1],
                    calculate_energy=True)
        return images[:len(list(ibzwfs))]

    def count_no_energy(self) -> None:
        """For an iteration whose potential is that of a semilocal functional."""
        assign(self.hamiltonian, devc=0.0, devv=0.0, dekin=0.0,
               evv=-self.hamiltonian.exx_cc)

    def add_kinetic_energy(self, energy: float) -> None:
        """GPAW finds it from the levels, as if they were those of the last build."""
        self.hamiltonian.dekin += energy

    def apply_local(self, call: Call, spin: int, states: PWArray, out: PWArray) -> Any:
        """GPAW's smooth H, without exact exchange."""
        with changed(self.hamiltonian, is_local=True):
            return self.hamiltonian.apply(
                call.potential.vt_sR, call.potential.dedtaut_sR, call.ibzwfs,
                call.density.D_asii, states, out, spin)


class ExchangeCriterion:
    """A criterion in GPAW's loop, so that a stale operator cannot end a run."""

    name, tablename, description, override_others = EXCHANGE, 'exx', None, False

    def __init__(self) -> None:
        self.calc_last = False
        self.error: float | None = None  # eV^2 per electron, for the log
        self.met = False

    def join(self, scf_loop: SCFLoop) -> None:
        self.loop, self.solver = map(weakref.ref, (scf_loop, scf_loop.eigensolver))
        criteria = scf_loop.convergence
        criteria.pop(EXCHANGE, None)
        # GPAW looks at the forces only once all earlier criteria are met.
        self.calc_last = any(each.calc_last for each in criteria.values())
        criteria[EXCHANGE] = self

    def __call__(self, context: SCFContext) -> tuple[bool, str]:
        if getattr(self.loop(), 'eigensolver', None) is not self.solver():
            return True, ''  # the user has put another eigensolver into this loop
        return self.met, f'{math.log10(self.error):+5.2f}' if self.error else ''

    def reset(self) -> None:
        self.met, self.error = False, None
