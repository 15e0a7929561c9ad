"""Which of a calculation's parts get stand-ins. The door calls these."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpaw_mixers.seam.disguises import EigensolverDictionary
from gpaw_mixers.seam.extending import extend, extended
from gpaw_mixers.seam.loop import LoopState, state_of
from gpaw_mixers.seam.types import (BasisFunctions, Density, DFTComponentsBuilder,
                                    IBZWaveFunctions, Potential)
from gpaw_mixers.stand_ins.gpaw_basis import BasisSums
from gpaw_mixers.stand_ins.gpaw_centred import SummedFunctions
from gpaw_mixers.stand_ins.gpaw_diagonalising import LowestBands
from gpaw_mixers.stand_ins.gpaw_first_states import (StartWithoutTau,
                                                     among_atomic_orbitals)
from gpaw_mixers.stand_ins.gpaw_orbital_forces import Integrals, OrbitalForces
from gpaw_mixers.stand_ins.gpaw_plans import QuickCopies, QuickPlans, QuickVacuumLevel
from gpaw_mixers.stand_ins.gpaw_spheres import install_spheres
from gpaw_mixers.stand_ins.gpaw_stress import Stress
from gpaw_mixers.stand_ins.gpaw_symmetry import Symmetrised
from gpaw_mixers.system.host import Event

ALL = 'potential, start and forces'


def obstacle(builder: DFTComponentsBuilder) -> str:
    """What rules out all stand-ins, or ''."""
    import gpaw

    solver = builder.params.eigensolver
    return (f'you asked for {solver!r}' if isinstance(solver, EigensolverDictionary)
            and not solver.stand_ins else
            'we have no stand-in for a GPU' if builder.xp is not np else
            'we have no stand-in for a GPAW without its C extension'
            if gpaw.GPAW_NO_C_EXTENSION else '')


def _are_wanted(state: LoopState) -> bool:
    return state.has_adaptive and not state.checks.obstacle


def plan_quickly(builder: DFTComponentsBuilder) -> None:
    """Before it makes the potential calculator."""
    from gpaw.fftw import ESTIMATE

    if builder.mode == 'pw' and _are_wanted(state := state_of(builder)):
        with state.checks.trying('FFT plans'):
            extend(builder.fine_grid, QuickPlans, effort=ESTIMATE)
            extend(builder.electrostatic_potential_desc, QuickVacuumLevel)


def quick_hamiltonian(builder: DFTComponentsBuilder, gpaws: Callable[[], Any]) -> Any:
    """Exact exchange needs the best plan, and spinors have none."""
    state = state_of(builder)
    if (builder.mode == 'pw' and builder.ncomponents < 4 and _are_wanted(state)
            and not builder.xc.exx_fraction):
        with state.checks.trying('FFT plans'), extended(builder.wf_grid, QuickCopies):
            return gpaws()
    return gpaws()


def in_potential(builder: DFTComponentsBuilder, pot_calc: Any) -> None:
    state = state_of(builder)
    if not state.has_adaptive:
        return
    if (checks := state.checks).obstacle:
        checks.hand_over(ALL, checks.obstacle)
        return
    install_spheres(checks, pot_calc, builder)
    if pot_calc.xc.type == 'MGGA' and not (builder.mode == 'lcao'
                                           or builder.params.random):
        with checks.trying("meta-GGA's start"):
            extend(pot_calc, StartWithoutTau)
    if builder.mode == 'pw':
        checks.install(pot_calc, Stress, world=builder.communicators['w'])
        with checks.trying(SummedFunctions.part):
            checks.install(pot_calc.vbar_ag, SummedFunctions, role='zero potential')
            if checks.knows('compensation charges', pot_calc.poisson_solver,
                            'SlowPAWPoissonSolver'):
                checks.install(pot_calc.poisson_solver.ghat_aLh, SummedFunctions,
                               role='compensation charges')


def in_states(state: LoopState, density: Density,
              ibzwfs: IBZWaveFunctions | None = None) -> None:
    """Our mixer symmetrises each of its steps, so it brings that stand-in too."""
    from gpaw.core.pwacf import PWAtomCenteredFunctions

    checks = state.checks
    if state.has_solver:
        checks.install(density, Symmetrised)
    if not state.has_adaptive:
        return
    for role, functions in ('core', density.nct_aX), ("core's tau", density.tauct_aX):
        if isinstance(functions, PWAtomCenteredFunctions):
            checks.install(functions, SummedFunctions, role=role)
    if ibzwfs is not None and ibzwfs.mode == 'lcao' and ibzwfs.collinear:
        checks.install(ibzwfs, OrbitalForces, integrals=Integrals())


def in_lcao(builder: Any, solver: Any) -> None:
    checks = state_of(builder).checks
    if builder.basis is not None:  # None after ``change``, which keeps the old one
        checks.install(builder.basis, BasisSums, bands=builder.communicators['b'])
    checks.install(solver, LowestBands)


def first_states(builder: DFTComponentsBuilder, basis: BasisFunctions,
                 potential: Potential, gpaws: Callable[[], Any]) -> Any:
    """Of an SCF run in pw or fd mode."""
    state = state_of(builder)
    if (_are_wanted(state) and state.event in (Event.BUILT, Event.RESTARTED)
            and builder.mode != 'lcao' and not builder.params.random):
        if builder.mode != 'pw' or builder.ncomponents == 4 or not builder.setups.nao:
            state.checks.install(basis, BasisSums, bands=builder.communicators['b'])
        elif state.checks.knows('start', builder, 'PWDFTComponentsBuilder',
                                'create_ibz_wave_functions'):
            with state.checks.trying('start'):
                return among_atomic_orbitals(builder, potential)
    return gpaws()
