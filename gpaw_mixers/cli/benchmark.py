"""Run the package's systems beside GPAW's default."""

import argparse
from functools import partial
from pathlib import Path

from ase.parallel import parprint

from gpaw_mixers.cli.arguments import (CORES, add_eigensolvers, add_jobs, add_mixers,
                                       at_least_one)
from gpaw_mixers.comparison.comparing import labelled
from gpaw_mixers.comparison.parsing import parse_eigensolver
from gpaw_mixers.suites import benchmark as suite
from gpaw_mixers.sweep.report import sweep

SWEEP, SWEEP_CASES = 'sweep', 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_jobs(parser, CORES)
    add_mixers(parser, 'auto')
    add_eigensolvers(parser)
    parser.add_argument('names', nargs='*', metavar='NAME', help=(
        f'systems, or the suites {", ".join(suite.SUITES)}; or {SWEEP} (unseen, with '
        'Adaptive)'))
    parser.add_argument('-o', '--output', type=Path, default=Path('benchmark-results'),
                        help='a folder; runs in it are not repeated (%(default)s)')
    parser.add_argument('--seed', type=int, help=f'it draws the cases of {SWEEP} (0)')
    parser.add_argument('--count', type=at_least_one,
                        help=f'the number of those cases ({SWEEP_CASES})')


def _sweep(args: argparse.Namespace) -> int:
    if args.names != [SWEEP] or args.mixer or args.eigensolver:
        raise ValueError(f'--seed and --count belong to {SWEEP}, which compares Auto '
                         "and Adaptive with GPAW's defaults, and takes no other name")
    return int(sweep(args.seed or 0, args.count or SWEEP_CASES, args.jobs,
                     partial(print, flush=True)) > 0)


def run(args: argparse.Namespace) -> int:
    if SWEEP in args.names or args.seed is not None or args.count:
        return _sweep(args)
    solvers = args.eigensolver or ['default' if args.names else 'adaptive']
    comparison, report = suite.benchmark(
        args.names or ['unseen'], labelled(args.mixer or ['auto']),
        {text: parse_eigensolver(text) for text in solvers}, args.output, args.jobs)
    parprint(f'{report}\n\nWritten to {args.output}')
    return int(any(run.status == 'failed' for run in comparison))
