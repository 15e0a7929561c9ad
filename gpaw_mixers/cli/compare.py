"""Compare mixers on a structure."""

import argparse

from ase.parallel import parprint

from gpaw_mixers.cli import structures
from gpaw_mixers.cli.arguments import add_eigensolvers, add_mixers
from gpaw_mixers.comparison.comparing import compare
from gpaw_mixers.comparison.parsing import check_parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    structures.add_arguments(parser)
    add_mixers(parser, 'auto and default')
    add_eigensolvers(parser)


def run(args: argparse.Namespace) -> int:
    atoms, parameters = structures.checked_input(args)
    check_parameters(parameters)
    comparison = compare(atoms, args.mixer or ['auto', 'default'],
                         eigensolvers=args.eigensolver, store=args.json,
                         processes=args.jobs, **parameters)
    parprint(comparison)
    if args.plot:
        comparison.plot(args.plot)
    if all(run.status == 'failed' for run in comparison):
        raise ValueError(f'every run failed: {comparison[0].message}')
    return 0
