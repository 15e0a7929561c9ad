"""Reach into a GPAW calculator, new or legacy."""

import copy
from typing import Any

from ase import Atoms

from gpaw_mixers.adapter.runtime import Runtime
from gpaw_mixers.core.storage import PathLike
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.mixers.base import Mixer


def _is_new(calc: Any) -> bool:
    return hasattr(calc, 'hooks')


def restart(filename: PathLike, mixer: Mixer, **kwargs: Any) -> tuple[Atoms, Any]:
    """Read a .gpw file and return (atoms, calc), with ``mixer`` in use.

    Other keywords, such as ``txt`` and ``parallel``, go to ``GPAW``. The
    stored results stay valid until the atoms change.
    """
    from gpaw import GPAW

    if not isinstance(mixer, Mixer):
        raise TypeError(
            f'restart: mixer must be a mixer such as Auto(), not {mixer!r}')
    calc = GPAW(filename, **kwargs)
    if _is_new(calc):
        results = calc.dft.results
        calc.dft.change(mixer=mixer)
        calc.dft.results = results
        if 'mixer' not in calc.params._non_defaults:  # for calc.new()
            calc.params._non_defaults.append('mixer')
    else:
        calc.parameters['mixer'] = mixer
        calc.density.set_mixer(mixer)
        calc.log(calc.density.mixer)
    return calc.get_atoms(), calc


def _runtime_and_loop(calc: Any) -> tuple[Runtime | None, Any]:
    if _is_new(calc):
        loop = getattr(getattr(calc, 'dft', None), 'scf_loop', None)
        mixer = getattr(loop, 'mixer', None)
    else:
        loop = getattr(calc, 'scf', None)
        wrapper = getattr(getattr(calc, 'density', None), 'mixer', None)
        mixer = next(iter(getattr(wrapper, 'basemixers', [])), None)
    return getattr(mixer, 'runtime', None), loop


def get_trace(calc: Any) -> Trace:
    """The trace of a calculator's last SCF run, converged or not."""
    calc = calc.calc if isinstance(calc, Atoms) else calc
    runtime, loop = _runtime_and_loop(calc)
    if loop is None:
        raise ValueError('get_trace needs a GPAW calculator that has run')
    if runtime is None:
        raise ValueError(
            'this calculator does not use a mixer of gpaw-mixers, so it has no '
            "trace; diagnose() can read its text log instead")
    trace = copy.deepcopy(runtime.trace)
    criteria = loop.convergence if _is_new(calc) else loop.criteria
    trace.converged = bool('energy' in calc.dft.results if _is_new(calc)
                           else loop.converged)
    trace.maxiter = int(loop.maxiter)
    for name, criterion in (('tolerance', 'density'),
                            ('eigensolver_tolerance', 'eigenstates')):
        if criterion in criteria:
            setattr(trace, name, float(criteria[criterion].tol))
    return trace
