"""The record of a calculator's last SCF run, and what its log says of it."""

import copy
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.diagnostics import measures
from gpaw_mixers.diagnostics.advice import minimises_directly
from gpaw_mixers.diagnostics.remarks import has_ground_energy, is_excited, remarks
from gpaw_mixers.diagnostics.verdict import judge
from gpaw_mixers.eigensolver.gpaw_solver import AdaptiveSolver
from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.disguises import EigensolverDictionary
from gpaw_mixers.seam.geometry import is_paw
from gpaw_mixers.seam.loop import electrons_of, state_of
from gpaw_mixers.seam.probes import (Parts, has_exchange, has_legacy_exchange, name_of,
                                     settings_of)
from gpaw_mixers.system.record import Record, criteria_of, extent_of, overlap_of


def last_record(calc: Any) -> Record:
    """Of either calculator, or of a ``gpaw.dft.DFT``."""
    if (parts := Parts.of(calc)) is None:
        raise ValueError('get_trace needs a GPAW calculator that has run')
    loop, mixer, new = parts.loop, parts.mixer, parts.is_new
    if 'sequence' not in getattr(mixer, '__dict__', ()):
        raise ValueError(
            'this calculator does not use a mixer of gpaw-mixers, so it has no '
            "trace; diagnose() can read its text log instead")
    record: Record = (Record(mixer.plan.name) if mixer.sequence is None
                      else copy.deepcopy(mixer.sequence.record))
    ending = state_of(loop).ending
    record.maxiter = int(ending.maxiter or loop.maxiter)
    if loop.niter:
        record.converged = ending.converged
        # The legacy calculator counts on after its last iteration.
        if record.converged is None and loop.niter >= record.maxiter + (not new):
            record.converged = False
        elif record.converged is None and not new and loop.converged:
            record.converged = True  # at a fixed density, which calls no mixer
        record.set_length(min(loop.niter, record.maxiter) - 1)
    criteria = Criteria(parts.criteria)
    record.tolerance = criteria.tolerance('density')
    record.eigensolver_tolerance = criteria.tolerance('eigenstates')
    record.iteration_cap = criteria.iteration_cap
    record.unmet, record.collapsed = ending.unmet, ending.collapsed
    record.blown_up = ending.blown_up
    bands = np.asarray(parts.asked.get('bands', 'occupied')).item()
    record.convergence = criteria_of(record, criteria.numbers(), bands)
    _describe(record, parts)
    if new and (control := potentiostat.find(parts.owner.pot_calc)):
        record.target_potential = float(control.optimizer.target_potential)
        record.potential_tolerance = float(control.optimizer.tol)
        record.attempts = np.array(control.attempts).tolist() or None
    if ending.errors:
        electrons = electrons_of(parts.owner.density, parts.owner.pot_calc)
        for step, error in zip(record.steps, ending.errors, strict=False):
            step.eigensolver = float(error * Ha**2 / electrons)
        record.lacks_bands = len(record) > 1 and ending.errors[-1] == np.inf
    if record.steps:
        record.steps[-1].events += [*_builds(parts), *remarks(record)]
    return record


def log_ending(calculation: Any) -> None:
    """Write the verdict on a run that failed, or the remarks on one that did not."""
    record, parts = last_record(calculation), Parts.of(calculation)
    assert parts is not None
    if record.converged and record.steps:
        _watch_excitation(parts, record)
    lines = (remarks(record) if record.converged else
             [measures.line_of(record), *str(judge(record)).splitlines()])
    for line in filter(None, [*_builds(parts), *lines]):
        calculation.log(f'(gpaw-mixers) {line}', flush=True)


def _watch_excitation(parts: Parts, record: Record) -> None:
    state, energy = state_of(parts.loop), record.steps[-1].energy
    if not is_excited(record):
        state.ground_energy = energy
        return
    # Exact exchange and +U lower a level as it fills, and so may close a real hole.
    is_semilocal = not record.hubbard and not (
        has_exchange(parts.loop) if parts.is_new else has_legacy_exchange(parts.owner))
    record.collapsed = state.ending.collapsed = (
        is_semilocal and not minimises_directly(record)
        and _has_fallen(parts.occupations)
        or has_ground_energy(energy, state.ground_energy))


def _has_fallen(mom: Any) -> bool:
    """Whether holes were asked for below electrons, and none is left. On all ranks."""
    def holes(f_sn: Any) -> float:
        return float(mom.wfs.kd.comm.sum_scalar(float(sum(
            (np.diff(f_sn[kpt.s]) > 0.5).sum() for kpt in mom.wfs.kpt_u))))

    return bool(not mom.use_fixed_occupations and holes(mom.f_sn0)
                and not holes(mom.occ.f_sn))


def _builds(parts: Parts) -> list[str]:
    solver = parts.loop.eigensolver if parts.is_new else None
    summary = solver.exchange.summary if isinstance(solver, AdaptiveSolver) else ''
    return [summary] if summary else []


def _describe(record: Record, parts: Parts) -> None:
    """Add the settings that advice on this run has to respect."""
    dft = parts.owner
    atoms = dft.atoms
    record.symbols = atoms.get_chemical_symbols()
    record.extent = extent_of(atoms.cell[:], atoms.pbc, atoms.positions)
    if not any('ghost' in str(setup.type) for setup in dft.setups):  # they may overlap
        record.overlap = overlap_of(atoms.cell[:], atoms.pbc, atoms.positions,
                                    record.symbols)
    record.hubbard = sorted({setup.symbol for setup in dft.setups if setup.hubbard_u})
    record.orbitals, record.adaptive_serves = int(dft.setups.nao), False
    record.spinors = not dft.density.collinear
    record.core_hole = any(is_paw(each) and each.data.fcorehole for each in dft.setups)
    record.fixed_density = parts.fixed_density
    record.occupations = _occupations(parts.occupations)
    if parts.is_new:
        loop, solver = parts.loop, dft.params.eigensolver
        record.bands = int(dft.ibzwfs.nbands)
        record.symmetries = len(dft.ibzwfs.ibz.symmetries)
        record.spin_orbit = dft.pot_calc.soc not in (False, 'none')
        has_handed_over = isinstance(solver, EigensolverDictionary) and not isinstance(
            loop.eigensolver, AdaptiveSolver)
        record.adaptive_serves = not has_handed_over
        if isinstance(loop.eigensolver, AdaptiveSolver):
            record.eigensolver = {'name': 'adaptive'}
        else:
            default = 'lcao' if dft.params.mode.name == 'lcao' else 'ppcg'
            record.eigensolver = {'name': name_of(solver, default), **_changed(solver)}
    else:
        record.bands = int(dft.wfs.bd.nbands)
        record.symmetries = len(dft.wfs.kd.symmetry.op_scc)
        record.eigensolver = {'name': 'lcao'} if dft.wfs.mode == 'lcao' else {}
        record.eigensolver |= _plain(dft.wfs.eigensolver)


def _plain(part: Any) -> dict[str, Any]:
    """The parameters of a GPAW object that are plain numbers or strings."""
    return {key: value.item() if isinstance(value, np.generic) else value
            for key, value in (settings_of(part) or {}).items()
            if isinstance(value, str | int | float | np.generic)}


def _occupations(occupations: Any) -> dict[str, Any]:
    values = _plain(occupations)
    if values.get('name') == 'fixed':
        values['numbers'] = np.array(occupations.todict()['numbers'], float).tolist()
    return values


def _changed(solver: Any) -> dict[str, Any]:
    """The settings that the user gave."""
    defaults = _plain(type(solver)()) if name_of(solver) in (
        'ppcg', 'davidson') else {}
    return {key: value for key, value in _plain(solver).items()
            if defaults.get(key) != value}
