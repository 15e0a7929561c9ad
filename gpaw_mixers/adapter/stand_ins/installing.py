"""Which parts of a calculation get stand-ins, while GPAW builds it."""

from functools import partial
from typing import Any

from gpaw_mixers.adapter.eigensolver.first_states import first_states
from gpaw_mixers.adapter.hooks.stand_ins import (
    Installer,
    after_making,
    before_next,
    make_first_states,
    obstacle,
    put,
    start_without_tau,
    weakly_bound,
)
from gpaw_mixers.adapter.stand_ins.basis import BasisSums
from gpaw_mixers.adapter.stand_ins.centred import SummedFunctions
from gpaw_mixers.adapter.stand_ins.diagonalising import diagonalise
from gpaw_mixers.adapter.stand_ins.orbital_forces import Integrals, orbital_forces
from gpaw_mixers.adapter.stand_ins.spheres import SphereCorrections
from gpaw_mixers.adapter.stand_ins.stress import stress
from gpaw_mixers.adapter.stand_ins.van_der_waals import DoubleIntegral
from gpaw_mixers.adapter.symmetry import symmetrise

VAN_DER_WAALS = 'xc.vdw:GGAFFTVDWFunctional'


def install_in_potential(builder: Any) -> None:
    """Call it, and the next two, while the builder makes the eigensolver."""
    if reason := obstacle(builder):
        Installer(builder.log, 'potential, start and forces').decline(reason)
    else:
        after_making(builder, 'create_potential_calculator',
                     partial(_in_potential, builder.log))


def install_in_start(builder: Any) -> None:
    """In pw and fd mode."""
    if not (builder.params.random or obstacle(builder)):
        make_first_states(builder, partial(_start, builder))
        after_making(builder, 'create_potential_calculator', start_without_tau, 'start')


def install_in_lcao(builder: Any, solver: Any) -> None:
    if obstacle(builder):
        return
    if builder.basis is not None:  # None after ``change``, which keeps the old one
        in_basis(builder.log, builder.basis)
    if Installer(builder.log, 'diagonalisation and forces').replace(
            solver, 'new.lcao.eigensolver:LCAOEigensolver',
            iterate1=weakly_bound(diagonalise, solver)):
        before_next(solver, 'iterate', partial(in_orbital_forces, builder.log))


def _start(builder: Any, gpaws: Any, basis: Any, potential: Any) -> Any:
    if builder.mode == 'pw' and builder.ncomponents < 4 and builder.setups.nao:
        return first_states(builder, potential)
    in_basis(builder.log, basis)
    return gpaws(basis, potential)


def in_basis(log: Any, basis: Any) -> None:
    sums = BasisSums(basis)
    Installer(log, 'sums over the atomic basis').replace(
        basis, 'lfc:BasisFunctions',
        calculate_potential_matrices=sums.calculate_potential_matrices,
        calculate_force_contribution=sums.calculate_force_contribution,
        construct_density=sums.construct_density, lcao_to_grid=sums.lcao_to_grid)


def in_orbital_forces(log: Any, ibzwfs: Any) -> None:
    if ibzwfs.collinear:
        Installer(log, 'forces').replace(
            ibzwfs, 'new.lcao.ibzwfs:LCAOIBZWaveFunctions',
            forces=weakly_bound(partial(orbital_forces, Integrals()), ibzwfs))


def _in_potential(log: Any, pot_calc: Any) -> None:
    from gpaw.new.pw.pot_calc import PlaneWavePotentialCalculator

    in_functional(log, pot_calc.xc)
    before_next(pot_calc, 'calculate', partial(_in_density, log))
    if not isinstance(pot_calc, PlaneWavePotentialCalculator):
        return
    if Installer(log, 'stress and atom-centred functions').replace(
            pot_calc, 'new.pw.pot_calc:PlaneWavePotentialCalculator',
            stress=weakly_bound(stress, pot_calc)):
        _sum_functions(log, pot_calc, 'vbar_ag')
    if Installer(log, 'compensation charges').knows(
            pot_calc.poisson_solver, 'new.pw.paw_poisson:SlowPAWPoissonSolver'):
        _sum_functions(log, pot_calc.poisson_solver, 'ghat_aLh')


def _in_density(log: Any, density: Any) -> None:
    from gpaw.core.pwacf import PWAtomCenteredFunctions

    Installer(log, 'symmetrisation').replace(
        density, 'new.density:Density', symmetrize=weakly_bound(symmetrise, density))
    if isinstance(density.nct_aX, PWAtomCenteredFunctions):
        _sum_functions(log, density, 'nct_aX', 'tauct_aX')


def _sum_functions(log: Any, owner: Any, *attributes: str) -> None:
    for name in attributes:
        functions = getattr(owner, name)
        if not isinstance(functions, SummedFunctions) and Installer(
                log, 'atom-centred functions').knows(
                    functions, 'core.pwacf:PWAtomCenteredFunctions', 'add_to',
                    'integrate', 'derivative', 'stress_contribution'):
            put(owner, name, SummedFunctions(functions))


def in_functional(log: Any, functional: Any) -> None:
    installer, xc = Installer(log, 'PAW exchange-correlation'), functional.xc
    if not installer.knows(xc, f'xc.lda:LDA xc.gga:GGA {VAN_DER_WAALS}',
                           'calculate_paw_correction'):
        return
    corrections = SphereCorrections(xc)
    installer.replace(functional, 'new.xc:LDAFunctional new.xc:GGAFunctional',
                      calculate_paw_corrections=corrections.start_potential,
                      calculate_paw_correction=corrections)
    if type(xc).__module__.endswith('.vdw') and not xc.energy_only:
        Installer(log, 'non-local correlation').replace(
            xc, VAN_DER_WAALS, calculate_6d_integral=weakly_bound(DoubleIntegral(), xc))
