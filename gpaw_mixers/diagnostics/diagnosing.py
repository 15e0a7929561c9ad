"""From a calculator, a trace or a file to a verdict."""

import os
from dataclasses import replace
from typing import Any

from gpaw_mixers.calculators import get_trace
from gpaw_mixers.core import storage
from gpaw_mixers.core.storage import PathLike
from gpaw_mixers.diagnostics.logs import read_log
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis, judge


def read_traces(path: PathLike) -> list[Trace]:
    """The SCF runs in a GPAW text log, or the one in a saved trace."""
    text = storage.read_text(path)
    if text.lstrip().startswith('{') or '"format": "gpaw-mixers' in text[:200]:
        return [Trace.load(path)]
    return read_log(text, str(path))


def diagnose_runs(traces: list[Trace], run: int | None = None) -> Diagnosis:
    if run is not None and not 1 <= run <= len(traces):
        raise ValueError(f'there is no SCF run {run}: there are {len(traces)}')
    verdicts = [judge(trace) for trace in traces]
    if run is None:
        numbered = list(enumerate(verdicts, 1))
        failed = [n for n, each in numbered if each.trace.converged is False]
        flawed = [n for n, each in numbered if each.findings]
        run = (failed or flawed or [len(traces)])[-1]
    if len(traces) == 1:
        return verdicts[0]
    converged = sum(bool(trace.converged) for trace in traces)
    return replace(verdicts[run - 1], context=(
        f'{converged} of {len(traces)} SCF runs converged. This is run {run}.'))


def diagnose(source: Any, run: int | None = None) -> Diagnosis:
    """Say what went wrong in an SCF run, and what to change.

    ``source`` is a calculator with one of our mixers, a trace, or the path of
    a saved trace or of any GPAW text log. Of a log's runs, counted from one,
    it takes the last that went wrong unless ``run`` says otherwise.
    """
    if isinstance(source, str | os.PathLike):
        return diagnose_runs(read_traces(source), run)
    trace = source if isinstance(source, Trace) else get_trace(source)
    return diagnose_runs([trace], run)
