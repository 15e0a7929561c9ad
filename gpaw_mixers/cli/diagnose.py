"""Say why a run did not converge."""

import argparse
from pathlib import Path

from ase.parallel import parprint

from gpaw_mixers.cli.arguments import at_least_one
from gpaw_mixers.diagnostics.diagnosing import diagnose_runs, read_traces


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('file', type=Path, help='a GPAW text log, or a trace')
    parser.add_argument('--run', type=at_least_one, help=(
        'which SCF run of the log (the last that went wrong, or else the last)'))
    parser.add_argument('--plot', type=Path, help='an image file to write')


def run(args: argparse.Namespace) -> int:
    traces = read_traces(args.file)
    diagnosis = diagnose_runs(traces, args.run)
    parprint(diagnosis)
    if args.plot:
        diagnosis.trace.plot(args.plot)
    return 0
