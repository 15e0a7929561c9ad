"""Rerun a paper's experiments."""

import argparse
from pathlib import Path

from ase.parallel import parprint

from gpaw_mixers.cli.arguments import CORES, add_jobs
from gpaw_mixers.suites.papers import PAPERS, reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_jobs(parser, CORES)
    parser.add_argument('name', choices=PAPERS)
    parser.add_argument('-o', '--output', type=Path, help=(
        'a folder; runs in it are not repeated (reproductions/NAME)'))
    parser.add_argument('--quick', action='store_true',
                        help='a small part, to try the set-up')


def run(args: argparse.Namespace) -> int:
    folder = args.output or Path('reproductions', args.name)
    parprint(reproduce(args.name, folder, args.jobs, args.quick))
    parprint(f'\nWritten to {folder}')
    return 0
