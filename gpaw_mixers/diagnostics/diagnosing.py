"""From a file or its traces to a verdict."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from gpaw_mixers.diagnostics.logs import read_log
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis, judge
from gpaw_mixers.support import reading
from gpaw_mixers.support.reading import PathLike

GPAW_HEADER = re.compile(r'(?im)\|__ \|  _\|___|\|__\|\|  \| \||^input parameters:')
NOTEBOOK = re.compile(r'\s*\{\s*"(?:cells|metadata|nbformat\w*)"\s*:')

# GPAW's last line, and the first of a run, in each calculator
CLOSED = re.compile(r'Max RSS: |Memory usage: [^\n]*\n[^\n]*Date: ')
BEGUN = re.compile(r'Initialization done in|System changes:')
# The new calculator times its set-up, and ends that by describing its loop.
SETTING_UP, SET_UP = re.compile(r'\s(?:Init|Move|Morph): +\d'), 'occupation numbers:'


class NoRun(ValueError):
    """A whole log that holds no SCF run, as that of post-processing."""


class ForeignFile(ValueError):
    """A file that is no log and no trace, which a folder's search passes over."""


def _outputs(notebook: str, source: PathLike) -> str:
    """What its cells have printed."""
    try:
        return ''.join(''.join(output.get('text', ''))
                       for cell in json.loads(notebook)['cells']
                       for output in cell.get('outputs', ()))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise ForeignFile(f'{source} is neither a log nor a whole notebook') from None


def _has_asked_for_no_run(log: str) -> bool:
    """GPAW also closes the log of a script that has crashed."""
    return bool(CLOSED.search(log) and not BEGUN.search(log)
                and (SET_UP in log or not SETTING_UP.search(log)))


def read_traces(source: PathLike) -> Iterator[Trace]:
    """The SCF runs in a GPAW text log, or the one in a saved trace."""
    text = reading.chunks(source, reading.LARGEST_LOG)
    head = ''
    while len(head) < reading.CHUNK and (chunk := next(text, None)) is not None:
        head += chunk
    whole = chain([head], text)
    if re.match(r'\s*\{\s*"format": "gpaw-mixers trace"', head):
        yield Trace._from_text(reading.joined(whole, source), str(source))
        return
    if NOTEBOOK.match(head):
        whole = chain([_outputs(reading.joined(whole, source), source)])
    traces = read_log(reading.lines(whole), str(source))
    if (first := next(traces, None)) is not None:
        yield from chain([first], traces)
    elif not head.strip():
        raise ForeignFile(f'{source} is empty')
    elif NOTEBOOK.match(head):
        raise ForeignFile(f'{source} is a notebook whose outputs hold no SCF run')
    elif GPAW_HEADER.search(head):
        if _has_asked_for_no_run(head):
            raise NoRun(f'{source} is a finished GPAW log without an SCF run')
        raise ValueError(
            f'{source} is a GPAW log that ends before its first SCF iteration')
    elif head.lstrip().startswith('{') or '"format": "gpaw-mixers' in head[:200]:
        try:
            yield Trace._from_text(head if len(head) < reading.CHUNK
                                   else reading.read_text(source), str(source))
        except ValueError as error:
            raise ForeignFile(error) from None
    else:
        raise ForeignFile(f'{source} is neither a GPAW text log nor a trace')


def diagnose_runs(traces: Iterable[Trace], run: int | None = None) -> Diagnosis[Trace]:
    """On that run, or else on the last that failed, or is flawed, or is there."""
    chosen: Diagnosis[Trace] | None = None
    number = count = converged = 0
    for count, trace in enumerate(traces, 1):
        converged += bool(trace.converged)
        if run in (None, count):
            verdict = judge(trace)
            if chosen is None or _gravity(verdict) >= _gravity(chosen):
                chosen, number = verdict, count
    if chosen is None:
        raise ValueError(f'there is no SCF run {run}: there are {count}')
    return replace(chosen, run=number, runs=count, converged_runs=converged, context=(
        f'{converged} of {count} SCF runs converged. This is run {number}.'
        if count > 1 else ''))


def _gravity(verdict: Diagnosis[Trace]) -> tuple[bool, bool, bool]:
    return verdict.trace.converged is False, verdict.failed, bool(verdict.findings)
