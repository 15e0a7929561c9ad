"""Give the energy of each magnetic order, and fit exchange constants."""

import argparse

from ase.parallel import parprint

from gpaw_mixers.cli import structures
from gpaw_mixers.cli.arguments import at_least_one
from gpaw_mixers.comparison.parsing import check_parameters
from gpaw_mixers.search.ordering import order_energies
from gpaw_mixers.support.limits import MOST_SHELLS


def moments(text: str) -> list[float]:
    return [float(each) for each in text.replace(',', ' ').split()]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    structures.add_arguments(parser)
    parser.add_argument('--order', type=moments, action='append', help=(
        "a moment for each atom, as in --order=2,-2,0,0; else the cell's orders"))
    parser.add_argument('--most', type=at_least_one, default=8,
                        help="the most of the cell's orders to take (%(default)s)")
    parser.add_argument('--shells', type=int, choices=range(1, MOST_SHELLS + 1),
                        metavar='N', help='the neighbour shells to fit')


def run(args: argparse.Namespace) -> int:
    atoms, parameters = structures.checked_input(args)
    check_parameters(dict.fromkeys(parameters.keys() - {'mixer'}))
    orders = order_energies(atoms, args.order, most=args.most, store=args.json,
                            processes=args.jobs, **parameters)
    parprint(orders)
    if args.plot:
        orders.plot(args.plot)
    if all(state.status != 'holds' for state in orders):
        raise ValueError('no order holds')
    if sum(not state.message for state in orders) > 1:
        parprint(f'\n{orders.exchange(args.shells)}')
    return 0
