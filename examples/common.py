"""What the examples share: the command line, the mixers and the report."""

import argparse

from gpaw_mixers import MSBNS, Auto, Broyden2, GRPulay, compare

MIXERS = {'GPAW default': 'default', 'GPAW Pulay': 'gpaw-pulay',
          'Broyden2': Broyden2(), 'GRPulay': GRPulay(), 'MSBNS': MSBNS(),
          'Auto': Auto()}


def compare_mixers(name, atoms, coarse, paper, smearing=0.1, **parameters):
    parser = argparse.ArgumentParser(description=f'Compare mixers on {name}.')
    parser.add_argument('--paper', action='store_true',
                        help=f"use the paper's spacing, {paper} Å, not {coarse} Å")
    parser.add_argument('--jobs', type=int, default=2, help='processes (2)')
    args = parser.parse_args()
    result = compare(atoms, MIXERS, processes=args.jobs, mode='fd', xc='LDA',
                     h=paper if args.paper else coarse, maxiter=150,
                     occupations={'name': 'fermi-dirac', 'width': smearing},
                     **parameters)
    print(result)
    result.plot(f'{name}.png')
    print(f'Saved {name}.png')
