"""Make a plain calculator like a given one, and hand it that one's density and states.

The twin shares no object that GPAW changes, so running it leaves the original as it is.
"""

import copy
from collections import deque
from math import inf
from typing import Any

import numpy as np

from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.seam.criteria import EXCHANGE, ITERATION_CAP
from gpaw_mixers.seam.disguises import Solvers
from gpaw_mixers.seam.extending import Extension, assign, extend
from gpaw_mixers.seam.patching import gpaws_own_defaults
from gpaw_mixers.seam.probes import Parts, is_new, name_of
from gpaw_mixers.seam.solvers import nested
from gpaw_mixers.seam.types import (BaseMixer, LegacyCalculator, Parameters, UGArray,
                                    override)
from gpaw_mixers.seam.wave_functions import set_projections

# The classes in these packages hold a run's state, though they are parameters.
STATEFUL = ('gpaw.solvation', 'gpaw.extensions', 'gpaw.new.external_potential')
# These criteria say nothing of a state.
COUNTING = (ITERATION_CAP, 'minimum iterations', EXCHANGE)
SHARPER = 0.01  # the twin's residual in a solvent's Poisson equation, over GPAW's own
# The legacy calculator lists 'verbose', but its solvated jellium refuses it.
UNWANTED = ('maxiter', 'verbose')


def detached(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """A copy of parameters. Grids, logs and communicators in them stay shared."""
    copies = {} if copies is None else copies
    kind = type(value)
    if id(value) in copies:
        return copies[id(value)]
    if kind in (list, tuple):
        return kind(detached(each, copies) for each in value)
    if isinstance(value, np.ndarray | deque):
        return copy.copy(value)
    is_parameter = hasattr(kind, 'todict') or any(
        base.__module__.startswith(STATEFUL) for base in kind.__mro__)
    # A calculator closes its log when any copy of it goes.
    if hasattr(kind, '__del__') or not (is_parameter or isinstance(value, dict)):
        return value
    new = copies[id(value)] = copy.copy(value)
    entries = new if isinstance(new, dict) else vars(new)
    for key, each in entries.items():
        # A cavity is made anew only where it does not know the atoms' positions.
        entries[key] = None if key == 'pos_aav' else detached(each, copies)
    return new


def _silent_calculator(params: Parameters, comm: Any, **state: Any) -> Any:
    from gpaw.new.ase_interface import ASECalculator
    from gpaw.new.logger import Logger

    return ASECalculator(params, log=Logger(None, comm), **state)


def as_calculator(source: Any) -> Any:
    """A ``DFT`` gets a calculator that writes nothing to its log."""
    if not hasattr(source, 'scf_loop'):
        return source
    return _silent_calculator(source.params, source.comm, dft=source,
                              atoms=source.atoms)


def has_states(calc: Any) -> bool:
    """A .gpw file has none, unless it was written with ``mode='all'``."""
    if is_new(calc):
        return bool(calc.dft.ibzwfs.has_wave_functions())
    kpt = calc.wfs.kpt_u[0]
    return (kpt.C_nM if calc.wfs.mode == 'lcao' else kpt.psit) is not None


def twin_of(calc: Any, most_iterations: int) -> Any:
    """Its run starts from the given calculator's state, and ends after so many."""
    with gpaws_own_defaults():
        return (_new_twin if is_new(calc) else _legacy_twin)(calc, most_iterations)


def _is_ours(part: Any) -> bool:
    return isinstance(type(part), Solvers)


def _criteria(calc: Any, most_iterations: int) -> dict[str, Any]:
    from gpaw.convergence_criteria import MaxIter

    parts = Parts.of(calc)
    assert parts is not None
    criteria = {name: copy.deepcopy(criterion) for name, criterion
                in parts.criteria.items() if name not in COUNTING}
    for criterion in criteria.values():
        criterion.reset()
    return criteria | {ITERATION_CAP: MaxIter(most_iterations)}


def _sharpen(poisson_solver: Any) -> None:
    """In a solvent, the error that GPAW allows its solver would pass for ours."""
    for solver in nested(poisson_solver):
        for name, power in ('eps', 2), ('energytol', 2), ('rtol', 1):
            if hasattr(solver, 'dielectric') and isinstance(
                    limit := getattr(solver, name, None), float):
                setattr(solver, name, limit * SHARPER**power)


def _rule(rule: Any, wfs: Any) -> Any:
    """That of the occupations. The maximum overlap method must follow ``wfs``."""
    if name_of(rule) != 'mom':
        return rule
    held = copy.copy(rule)
    held.wfs, held.occ = wfs, copy.copy(rule.occ)
    held.numbers = np.array(rule.occ.f_sn)
    return held


def _new_twin(calc: Any, most_iterations: int) -> Any:
    from gpaw.dft import PARAMETER_NAMES, Parameters

    dft, params = calc.dft, Parameters(mode='pw')
    given = detached({name: value for name, value in vars(dft.params).items()
                      if name in PARAMETER_NAMES and not _is_ours(value)})
    # The atoms may have moved to where they have more symmetry than the run had.
    group, symmetry = dft.ibzwfs.ibz.symmetries, given['symmetry']
    assign(symmetry, rotations=group.rotation_scc, translations=group.translation_sc,
           atommaps=group.atommap_sa)
    given |= {'nbands': dft.ibzwfs.nbands // (2 - dft.ibzwfs.collinear),
              'spinpol': dft.density.ncomponents == 2, 'maxiter': params.maxiter,
              'random': dft.params.mode.name != 'lcao',  # the cheapest to replace
              'convergence': {key: value for key, value in given['convergence'].items()
                              if key != 'custom'}}  # the loop's own follow below
    vars(params).update(given)
    twin = _silent_calculator(params, calc.comm)
    twin.initialize(calc.atoms)
    loop, own = twin.dft.scf_loop, dft.scf_loop
    loop.convergence = _criteria(calc, most_iterations)
    loop.update_density_and_potential = own.update_density_and_potential
    loop.fix_fermi_level = own.fix_fermi_level
    if control := potentiostat.find(twin.dft.pot_calc):  # its charge must stay
        potentiostat.set_excess(control,
                                potentiostat.find(dft.pot_calc).excess_electrons)
        control.optimizer.tol = inf
    _sharpen(twin.dft.pot_calc.poisson_solver)
    _hand_over(dft, twin.dft)
    loop.occ_calc.occ = _rule(own.occ_calc.occ, twin.wfs)
    return twin


def _hand_over(source: Any, target: Any) -> None:
    for old, new in zip(source.ibzwfs, target.ibzwfs, strict=True):
        if source.params.mode.name == 'lcao':
            new.C_nM = old.C_nM.copy()
        else:
            new.psit_nX.data[:] = old.psit_nX.data[:]
            set_projections(new, None)
        new.eig_n = old.eig_n.copy()
        assign(new, _occ_n=old.occ_n.copy(), _P_ani=None)
    target.ibzwfs.fermi_levels = np.array(source.ibzwfs.fermi_levels)
    ours, density = source.density, target.density
    density.nt_sR.data[:] = ours.nt_sR.data
    density.D_asii.scatter_from(ours.D_asii.gather())
    if density.taut_sR is not None:
        density.taut_sR.data[:] = ours.taut_sR.data
        extend(target.scf_loop.mixer, KeptTau, tau=ours.taut_sR)
    guess = source.potential.vHt_x  # where an iterative Poisson solver starts
    target.potential, target.energies, _ = target.pot_calc.calculate(
        density, target.ibzwfs, None if guess is None else guess.copy())


class KeptTau(Extension, BaseMixer):
    """GPAW's mixer. A run first renews tau, but the states belong to the old one."""

    tau: UGArray | None

    @override
    def mix(self, density: Any) -> Any:
        if self.tau is not None:
            density.taut_sR.data[:], self.tau = self.tau.data, None
        return super().mix(density)


class LegacyTwin(Extension, LegacyCalculator):
    """A legacy calculator that takes another's symmetry and state, as it starts."""

    original: Any
    most_iterations: int

    @override
    def create_symmetry(self, *arguments: Any, **keywords: Any) -> None:
        self.symmetry = self.original.symmetry

    @override
    def set_positions(self, *arguments: Any, **keywords: Any) -> None:
        super().set_positions(*arguments, **keywords)
        if self.most_iterations:
            assign(self.scf, criteria=_criteria(self.original, self.most_iterations),
                   niter_fixdensity=0)
            self.most_iterations = 0
            _sharpen(self.hamiltonian.poisson)
            _hand_over_in_legacy(self.original, self)


def _legacy_twin(calc: Any, most_iterations: int) -> Any:
    given = detached({
        name: value for name, value in calc.parameters.items()
        if not (_is_ours(value) or name_of(value) == 'mom' or name in UNWANTED)})
    if not given.get('eigensolver') and calc.wfs.mode != 'lcao':
        given['eigensolver'] = calc.wfs.eigensolver.todict()  # as Adaptive chose it
    given |= zip(('cavity', 'dielectric', 'interactions'),
                 detached(getattr(calc, 'stuff_for_hamiltonian', ())), strict=False)
    if 'sj' in given:
        given['sj'] = {**given['sj'], 'tol': inf, 'always_adjust': False,
                       'excess_electrons': calc.results['excess_electrons']}
    twin = type(calc)(**given, txt=None, communicator=calc.world,
                      parallel=calc.parallel)
    return extend(twin, LegacyTwin, original=calc, most_iterations=most_iterations)


def _hand_over_in_legacy(source: Any, target: Any) -> None:
    wfs, density, hamiltonian = target.wfs, target.density, target.hamiltonian
    for old, new in zip(source.wfs.kpt_u, wfs.kpt_u, strict=True):
        if wfs.mode == 'lcao':
            new.C_nM = old.C_nM.copy()
        else:
            new.psit.array[:] = old.psit.array[:]
        new.eps_n, new.f_n = old.eps_n.copy(), old.f_n.copy()
        new.projections.array[:] = old.projections.array
    wfs.fermi_levels = np.array(source.wfs.fermi_levels)
    wfs.occupations = _rule(source.wfs.occupations, wfs)
    if name_of(wfs.occupations) == 'mom':
        wfs.occupations.initialize_reference_orbitals()
    density.nt_xG[:] = source.density.nt_xG
    for a, D_sp in density.D_asp.items():
        D_sp[:] = source.density.D_asp[a]
    density.mixer.reset()
    density.calculate_normalized_charges_and_mix()
    density.fixed, target.scf.fix_fermi_level = (source.density.fixed,
                                                 source.scf.fix_fermi_level)
    if density.fixed and hamiltonian.xc.type in ('GLLB', 'MGGA'):
        # The potential was made from the states of another calculator.
        hamiltonian.xc = source.hamiltonian.xc
        hamiltonian.vt_xG[:] = source.hamiltonian.vt_xG
        hamiltonian.dH_asp = source.hamiltonian.dH_asp
        return
    if hasattr(hamiltonian.xc, 'exx_s'):  # a hybrid's energy is that of its last use
        for kpt in wfs.kpt_u:
            hamiltonian.xc.apply_orbital_dependent_hamiltonian(
                kpt, kpt.psit_nG, np.zeros_like(kpt.psit_nG), hamiltonian.dH_asp)
    hamiltonian.update(density)
