"""Run the package's systems beside GPAW's default."""

import argparse
from pathlib import Path

from ase.parallel import parprint

from gpaw_mixers.cli.arguments import CORES, add_eigensolvers, add_jobs, add_mixers
from gpaw_mixers.comparison.comparing import labelled
from gpaw_mixers.comparison.parsing import parse_eigensolver
from gpaw_mixers.suites import benchmark as suite


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_jobs(parser, CORES)
    add_mixers(parser, 'auto')
    add_eigensolvers(parser)
    parser.add_argument('names', nargs='*', metavar='NAME', help=(
        f'systems, or the suites {", ".join(suite.SUITES)} (the first two)'))
    parser.add_argument('-o', '--output', type=Path, default=Path('benchmark-results'),
                        help='a folder; runs in it are not repeated (%(default)s)')


def run(args: argparse.Namespace) -> int:
    comparison, report = suite.benchmark(
        args.names or ['tuning', 'heldout'], labelled(args.mixer or ['auto']),
        {text: parse_eigensolver(text) for text in args.eigensolver or ['default']},
        args.output, args.jobs)
    parprint(f'{report}\n\nWritten to {args.output}')
    return int(any(run.status == 'failed' for run in comparison))
