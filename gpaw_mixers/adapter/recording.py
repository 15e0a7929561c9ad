"""The record of a calculator's last SCF run."""

import copy
from typing import Any

import numpy as np

from gpaw_mixers.adapter.criteria import iteration_cap, tolerance_of
from gpaw_mixers.adapter.eigensolver import AdaptiveSolver
from gpaw_mixers.diagnostics.remarks import remarks
from gpaw_mixers.scf.record import Record, extent_of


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
    record.maxiter = int(new and mixer.maxiter or loop.maxiter)
    if loop.niter:
        # The legacy calculator counts on, and mixes, after its last iteration.
        exhausted = loop.niter >= record.maxiter + (not new)
        ended = mixer.ended if new else loop.converged
        record.converged = (not mixer.cut_short if ended
                            else False if exhausted else None)
        record.set_length((record.maxiter if exhausted else loop.niter) - 1)
    criteria = loop.convergence if new else loop.criteria
    record.tolerance = tolerance_of(criteria, 'density')
    record.eigensolver_tolerance = tolerance_of(criteria, 'eigenstates')
    record.iteration_cap = iteration_cap(criteria)
    _describe(record, dft, new)
    if record.steps:
        record.steps[-1].events += remarks(record)
    return record


def _describe(record: Record, dft: Any, new: bool) -> None:
    """Add what the advice must fit."""
    atoms = dft.atoms
    record.symbols = atoms.get_chemical_symbols()
    record.extent = extent_of(atoms.cell[:], atoms.pbc, atoms.positions)
    record.hubbard = sorted({setup.symbol for setup in dft.setups
                             if getattr(setup, 'hubbard_u', None)})
    if new:
        loop, solver = dft.scf_loop, dft.params.eigensolver
        record.fixed_density = not loop.update_density_and_potential
        record.bands = int(dft.ibzwfs.nbands)
        record.occupations = _plain(loop.occ_calc.occ)
        if isinstance(loop.eigensolver, AdaptiveSolver):
            record.eigensolver = {'name': 'adaptive'}
        else:
            default = 'lcao' if dft.params.mode.name == 'lcao' else 'ppcg'
            record.eigensolver = {'name': getattr(solver, 'name', default),
                                  **_changed(solver)}
    else:
        record.fixed_density = bool(dft.density.fixed)
        record.bands = int(dft.wfs.bd.nbands)
        record.occupations = _plain(dft.wfs.occupations)
        record.eigensolver = _plain(dft.wfs.eigensolver)


def _plain(part: Any) -> dict[str, Any]:
    """Those of its parameters that JSON and a line to paste can hold."""
    values = part.todict() if hasattr(part, 'todict') else {}
    return {key: value.item() if isinstance(value, np.generic) else value
            for key, value in values.items()
            if isinstance(value, str | int | float | np.generic)}


def _changed(solver: Any) -> dict[str, Any]:
    """The settings that the user gave."""
    defaults = _plain(type(solver)()) if getattr(solver, 'name', '') in (
        'ppcg', 'davidson') else {}
    return {key: value for key, value in _plain(solver).items()
            if defaults.get(key) != value}
