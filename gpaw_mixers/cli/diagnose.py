"""Say why runs did not converge."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ase.parallel import parprint

from gpaw_mixers.cli.arguments import at_least_one, explained
from gpaw_mixers.diagnostics.diagnosing import (ForeignFile, NoRun, diagnose_runs,
                                                read_traces)
from gpaw_mixers.diagnostics.remarks import changed_order
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.diagnostics.verdict import Diagnosis
from gpaw_mixers.support import reading, storage
from gpaw_mixers.support.tables import Table, printable, shown
from gpaw_mixers.system.trend import recent

STATUS = {True: 'converged', False: 'unconverged', None: 'unfinished'}
VERDICT = 'verdict'  # the table's column, which the JSON leaves out


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('files', nargs='+', metavar='FILE', help=(
        'GPAW text logs, traces, folders to search, or - for the standard input'))
    parser.add_argument('--run', type=at_least_one, help=(
        'which SCF run of a log (the last that went wrong, or else the last)'))
    parser.add_argument('--plot', type=Path, help='an image file to write, for one log')
    parser.add_argument('--json', action='store_true', help='print JSON')
    parser.add_argument('--check', action='store_true',
                        help='exit with 1 if a run failed')


def _candidates(folder: str) -> Iterator[str]:
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith('.'))
        for path in (os.path.join(root, name) for name in sorted(names)):
            if os.path.isfile(path) and not reading.is_binary(path):
                yield path


def _verdict(diagnosis: Diagnosis[Trace]) -> str:
    if findings := diagnosis.findings:
        return ': '.join(filter(None, [', '.join(
            each.cause + '?' * (not each.certain) for each in findings),
            findings[0].paste]))
    return ('no problem' if not diagnosis.note else 'the moments have changed'
            if changed_order(diagnosis.trace) else 'rival states are likely')


def _entry(name: str, diagnosis: Diagnosis[Trace]) -> dict[str, Any]:
    trace = diagnosis.trace
    residuals = recent(trace.series('residual'))
    return {'file': name, 'status': STATUS[trace.converged], 'failed': diagnosis.failed,
            'run': diagnosis.run, 'runs': diagnosis.runs,
            'converged_runs': diagnosis.converged_runs, 'iterations': trace.iterations,
            'residual': float(residuals[-1]) if len(residuals) else None,
            'mixer': trace.mixer, 'causes': diagnosis.causes,
            'findings': list(map(asdict, diagnosis.findings)),
            'note': ' '.join(diagnosis.note.split()), VERDICT: _verdict(diagnosis)}


def _entries(name: str, run: int | None) -> Iterator[dict[str, Any]]:
    """A file that cannot be read stops no other."""
    searched, found = os.path.isdir(name), False
    for path in _candidates(name) if searched else [name]:
        try:
            entry = _entry(path, diagnose_runs(read_traces(path), run))
        except NoRun:
            entry = _without_a_run(path)
        except (OSError, ValueError) as error:
            if searched and isinstance(error, ForeignFile):
                continue
            entry = _unreadable(path, explained(error))
        found = True
        yield entry
    if not found:
        yield _unreadable(name, 'this folder holds no GPAW log and no trace')


def _unreadable(name: str, error: str) -> dict[str, Any]:
    return {'file': name, 'status': 'unreadable', 'failed': True, 'error': error}


def _without_a_run(name: str) -> dict[str, Any]:
    return {'file': name, 'status': 'no run', 'failed': False, VERDICT: 'no problem'}


def _row(entry: dict[str, Any]) -> list[object]:
    if 'runs' not in entry:
        return [entry['file'], entry['status'], '-', '-', '-',
                entry.get('error') or entry[VERDICT]]
    return [entry['file'], entry['status'], '{converged_runs}/{runs}'.format(**entry),
            entry['iterations'], shown(entry['residual'], '.1e'), entry[VERDICT]]


def run(args: argparse.Namespace) -> int:
    single = len(args.files) == 1 and not os.path.isdir(args.files[0])
    if args.plot and not single:
        raise ValueError('--plot draws one run: name one file')
    if single and (args.plot or not args.json):
        try:
            diagnosis = diagnose_runs(read_traces(args.files[0]), args.run)
        except NoRun as error:
            if args.plot or args.run:
                raise
            parprint(printable(f'{error}. No problem found.'))
            return 0
        entries, report = [_entry(args.files[0], diagnosis)], str(diagnosis)
        if args.plot:
            diagnosis.trace.plot(args.plot)
    else:
        entries = [entry for name in args.files for entry in _entries(name, args.run)]
        report = str(Table(['file', 'status', 'runs converged', 'iterations',
                            'residual', 'verdict'], list(map(_row, entries))))
    files = [{key: each[key] for key in each if key != VERDICT} for each in entries]
    parprint(storage.encode('verdicts', {'files': files}) if args.json else report)
    # A queued job's log in a folder is no mistake of the command line.
    return int(any(entry['failed'] and args.check
                   or 'error' in entry and entry['file'] in args.files
                   for entry in entries))
