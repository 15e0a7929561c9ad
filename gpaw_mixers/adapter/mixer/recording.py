"""The record of a calculator's last SCF run, and what its log says of it."""

import copy
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.eigensolver.hybrid import HybridSolver
from gpaw_mixers.adapter.eigensolver.solver import AdaptiveSolver, electrons_of
from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.disguises import EigensolverDictionary
from gpaw_mixers.adapter.hooks.exchange import has_exchange, has_legacy_exchange
from gpaw_mixers.adapter.hooks.loop import Criteria, outcome_of
from gpaw_mixers.adapter.hooks.occupations import has_fallen
from gpaw_mixers.diagnostics import measures
from gpaw_mixers.diagnostics.advice import minimises_directly
from gpaw_mixers.diagnostics.remarks import has_ground_energy, is_excited, remarks
from gpaw_mixers.diagnostics.verdict import judge
from gpaw_mixers.scf.record import Record, criteria_of, extent_of


def is_new(calc: Any) -> bool:
    return hasattr(calc, 'hooks')


def last_record(calc: Any) -> Record:
    """Of either calculator, or of a ``gpaw.dft.DFT``."""
    dft: Any = getattr(calc, 'dft', None) if is_new(calc) else calc
    loop: Any = getattr(dft, 'scf_loop', None) or getattr(calc, 'scf', None)
    if loop is None:
        raise ValueError('get_trace needs a GPAW calculator that has run')
    new = hasattr(loop, 'mixer')
    mixer: Any = loop.mixer if new else next(iter(calc.density.mixer.basemixers), None)
    if not hasattr(mixer, 'sequence'):
        raise ValueError(
            'this calculator does not use a mixer of gpaw-mixers, so it has no '
            "trace; diagnose() can read its text log instead")
    record: Record = (Record(mixer.plan.name) if mixer.sequence is None
                      else copy.deepcopy(mixer.sequence.record))
    outcome = outcome_of(loop)
    record.maxiter = int(outcome.maxiter or loop.maxiter)
    if loop.niter:
        record.converged = outcome.converged
        # The legacy calculator counts on after its last iteration.
        if record.converged is None and loop.niter >= record.maxiter + (not new):
            record.converged = False
        elif record.converged is None and not new and loop.converged:
            record.converged = True  # at a fixed density, which calls no mixer
        record.set_length(min(loop.niter, record.maxiter) - 1)
    criteria = Criteria(loop.convergence if new else loop.criteria)
    record.tolerance = criteria.tolerance('density')
    record.eigensolver_tolerance = criteria.tolerance('eigenstates')
    record.iteration_cap = criteria.iteration_cap
    record.unmet, record.collapsed = outcome.unmet, outcome.collapsed
    record.blown_up = outcome.blown_up
    asked = dft.params.convergence if new else dft.parameters['convergence']
    bands = np.asarray(asked.get('bands', 'occupied')).item()
    record.convergence = criteria_of(record, criteria.numbers(), bands)
    _describe(record, dft, new)
    if outcome.errors:
        electrons = electrons_of(dft.density, dft.pot_calc)
        for step, error in zip(record.steps, outcome.errors, strict=False):
            step.eigensolver = float(error * Ha**2 / electrons)
        record.lacks_bands = len(record) > 1 and outcome.errors[-1] == np.inf
    if record.steps:
        record.steps[-1].events += [*_builds(loop), *remarks(record)]
    return record


def log_ending(calculation: Any) -> None:
    """Write the verdict on a run that failed, or the remarks on one that did not."""
    record = last_record(calculation)
    if record.converged and record.steps:
        _watch_excitation(calculation, record)
    lines = (remarks(record) if record.converged else
             [measures.line_of(record), *str(judge(record)).splitlines()])
    for line in filter(None,
                       [*_builds(getattr(calculation, 'scf_loop', None)), *lines]):
        calculation.log(f'(gpaw-mixers) {line}')
    calculation.log.fd.flush()


def _watch_excitation(calculation: Any, record: Record) -> None:
    new = hasattr(calculation, 'scf_loop')
    outcome = outcome_of(calculation.scf_loop if new else calculation.scf)
    energy = record.steps[-1].energy
    if not is_excited(record):
        outcome.ground_energy = energy
        return
    mom = calculation.scf_loop.occ_calc.occ if new else calculation.wfs.occupations
    # Exact exchange and +U lower a level as it fills, and so may close a real hole.
    is_semilocal = not record.hubbard and not (
        has_exchange(calculation.scf_loop) if new else has_legacy_exchange(calculation))
    record.collapsed = outcome.collapsed = (
        is_semilocal and not minimises_directly(record) and has_fallen(mom)
        or has_ground_energy(energy, outcome.ground_energy))


def _builds(loop: Any) -> list[str]:
    solver = getattr(loop, 'eigensolver', None)
    return [solver.summary] if isinstance(solver, HybridSolver) else []


def _describe(record: Record, dft: Any, new: bool) -> None:
    """Add the settings that advice on this run has to respect."""
    atoms = dft.atoms
    record.symbols = atoms.get_chemical_symbols()
    record.extent = extent_of(atoms.cell[:], atoms.pbc, atoms.positions)
    record.hubbard = sorted({setup.symbol for setup in dft.setups
                             if getattr(setup, 'hubbard_u', None)})
    record.orbitals, record.adaptive_serves = int(dft.setups.nao), False
    record.spinors = not dft.density.collinear
    record.core_hole = any(getattr(setup.data, 'fcorehole', 0)
                           for setup in dft.setups if hasattr(setup, 'data'))
    if new:
        loop, solver = dft.scf_loop, dft.params.eigensolver
        record.fixed_density = not loop.update_density_and_potential
        record.bands = int(dft.ibzwfs.nbands)
        record.symmetries = len(dft.ibzwfs.ibz.symmetries)
        record.spin_orbit = bool(getattr(dft.params.mode, 'soc', False))
        record.occupations = _occupations(loop.occ_calc.occ)
        has_handed_over = isinstance(solver, EigensolverDictionary) and not isinstance(
            loop.eigensolver, AdaptiveSolver)
        record.adaptive_serves = (names.gpaw_version() >= names.LATEST
                                  and not has_handed_over)
        if isinstance(loop.eigensolver, AdaptiveSolver):
            record.eigensolver = {'name': 'adaptive'}
        else:
            default = 'lcao' if dft.params.mode.name == 'lcao' else 'ppcg'
            record.eigensolver = {'name': getattr(solver, 'name', default),
                                  **_changed(solver)}
    else:
        record.fixed_density = bool(dft.density.fixed)
        record.bands = int(dft.wfs.bd.nbands)
        record.symmetries = len(dft.wfs.kd.symmetry.op_scc)
        record.occupations = _occupations(dft.wfs.occupations)
        record.eigensolver = {'name': 'lcao'} if dft.wfs.mode == 'lcao' else {}
        record.eigensolver |= _plain(dft.wfs.eigensolver)


def _plain(part: Any) -> dict[str, Any]:
    """The parameters of a GPAW object that are plain numbers or strings."""
    values = part.todict() if hasattr(part, 'todict') else {}
    return {key: value.item() if isinstance(value, np.generic) else value
            for key, value in values.items()
            if isinstance(value, str | int | float | np.generic)}


def _occupations(occupations: Any) -> dict[str, Any]:
    values = _plain(occupations)
    if values.get('name') == 'fixed':
        values['numbers'] = np.array(occupations.todict()['numbers'], float).tolist()
    return values


def _changed(solver: Any) -> dict[str, Any]:
    """The settings that the user gave."""
    defaults = _plain(type(solver)()) if getattr(solver, 'name', '') in (
        'ppcg', 'davidson') else {}
    return {key: value for key, value in _plain(solver).items()
            if defaults.get(key) != value}
