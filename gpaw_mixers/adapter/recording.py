"""The record of a calculator's last SCF run."""

import copy
from typing import Any

from gpaw_mixers.scf.record import Record


def is_new(calc: Any) -> bool:
    return hasattr(calc, 'hooks')


def last_record(calc: Any) -> Record:
    """Of either calculator, or of a ``gpaw.dft.DFT``."""
    dft = getattr(calc, 'dft', None) if is_new(calc) else calc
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
        converged = mixer.converged if new else loop.converged
        record.converged = True if converged else False if exhausted else None
        record.set_length((record.maxiter if exhausted else loop.niter) - 1)
    criteria = loop.convergence if new else loop.criteria
    for name, criterion in (('tolerance', 'density'),
                            ('eigensolver_tolerance', 'eigenstates')):
        if criterion in criteria:
            setattr(record, name, float(criteria[criterion].tol))
    return record
