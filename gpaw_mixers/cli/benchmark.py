"""Run the package's systems beside GPAW's default."""

import argparse
from pathlib import Path

from ase.parallel import parprint

from gpaw_mixers.cli.arguments import CORES, add_jobs, add_mixers
from gpaw_mixers.experiments import suite
from gpaw_mixers.experiments.comparing import labelled


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_jobs(parser, CORES)
    add_mixers(parser, 'auto')
    parser.add_argument('names', nargs='*', metavar='NAME', help=(
        f'systems, or the suites {", ".join(suite.SUITES)} (the first two)'))
    parser.add_argument('-o', '--output', type=Path, default=Path('benchmark-results'),
                        help='a folder; runs in it are not repeated (%(default)s)')


def run(args: argparse.Namespace) -> int:
    comparison, report = suite.benchmark(
        args.names or ['tuning', 'heldout'], labelled(args.mixer or ['auto']),
        args.output, args.jobs)
    parprint(f'{report}\n\nWritten to {args.output}')
    return int(any(run.status == 'failed' for run in comparison))
