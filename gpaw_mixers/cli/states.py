"""Search for the lowest magnetic and orbital state of a structure."""

import argparse

from ase.parallel import parprint

from gpaw_mixers.cli import structures
from gpaw_mixers.cli.arguments import at_least_one
from gpaw_mixers.comparison.parsing import check_parameters
from gpaw_mixers.search.searching import find_states


def add_arguments(parser: argparse.ArgumentParser) -> None:
    structures.add_arguments(parser)
    parser.add_argument('--budget', type=at_least_one, default=12,
                        help='the most SCF runs (%(default)s)')
    parser.add_argument('--seed', type=int, default=0,
                        help='it chooses the orbital fillings (%(default)s)')


def run(args: argparse.Namespace) -> int:
    atoms, parameters = structures.checked_input(args)
    check_parameters(dict.fromkeys(parameters.keys() - {'mixer'}))
    states = find_states(atoms, budget=args.budget, store=args.json, seed=args.seed,
                         processes=args.jobs, **parameters)
    parprint(states)
    if args.plot:
        states.plot(args.plot)
    if not states:
        raise ValueError('no run converged')
    return 0
