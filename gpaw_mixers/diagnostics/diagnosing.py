"""From a file or its traces to a verdict."""

from dataclasses import replace

from gpaw_mixers.diagnostics.logs import read_log
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis, judge
from gpaw_mixers.support import storage
from gpaw_mixers.support.storage import PathLike


def read_traces(path: PathLike) -> list[Trace]:
    """The SCF runs in a GPAW text log, or the one in a saved trace."""
    text = storage.read_text(path)
    if text.lstrip().startswith('{') or '"format": "gpaw-mixers' in text[:200]:
        return [Trace.load(path)]
    return read_log(text, str(path))


def diagnose_runs(traces: list[Trace], run: int | None = None) -> Diagnosis[Trace]:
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
