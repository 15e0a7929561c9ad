"""Restart a calculator, and ask it or its log how a run went."""

import os
from typing import Any

from ase import Atoms

from gpaw_mixers.adapter.recording import last_record
from gpaw_mixers.adapter.restarting import reopen
from gpaw_mixers.diagnostics.diagnosing import diagnose_runs, read_traces
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.support.storage import PathLike


def restart(filename: PathLike, mixer: Mixer, **kwargs: Any) -> tuple[Atoms, Any]:
    """Read a .gpw file and return (atoms, calc), with ``mixer`` in use.

    ``txt``, ``parallel`` and ``communicator`` go to ``GPAW``. ``maxiter``,
    ``convergence``, ``eigensolver`` and ``occupations`` change the SCF loop;
    a keyword that cannot take effect gets a warning. The stored results stay
    valid until the atoms, the criteria or the occupations change.
    """
    if not isinstance(mixer, Mixer):
        raise TypeError(
            f'restart: mixer must be a mixer such as Auto(), not {mixer!r}')
    calc = reopen(filename, mixer=mixer, **kwargs)
    return calc.get_atoms(), calc


def get_trace(calc: Any) -> Trace:
    """The trace of a calculator's last SCF run, converged or not."""
    return Trace(**vars(last_record(calc.calc if isinstance(calc, Atoms) else calc)))


def diagnose(source: Any, run: int | None = None) -> Diagnosis[Trace]:
    """Say what went wrong in an SCF run, and what to change.

    ``source`` is a calculator with one of our mixers, a trace, or the path of
    a saved trace or of any GPAW text log. Of a log's runs, counted from one,
    it takes the last that went wrong unless ``run`` says otherwise.
    """
    if isinstance(source, str | os.PathLike):
        return diagnose_runs(read_traces(source), run)
    trace = source if isinstance(source, Trace) else get_trace(source)
    return diagnose_runs([trace], run)
