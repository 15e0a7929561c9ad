"""What the commands that calculate a user's structure share."""

import argparse
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ase import Atoms

from gpaw_mixers.cli.arguments import add_jobs
from gpaw_mixers.experiments.parsing import parse_parameters
from gpaw_mixers.support import figures, reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_jobs(parser, 1)
    parser.add_argument('structure', type=Path, help='any file that ASE reads')
    parser.add_argument('-p', '--parameters', default='mode=pw', help=(
        'for GPAW, as in "mode=PW(400),kpts=(4,4,1)" (%(default)s)'))
    parser.add_argument('--vacuum', type=float,
                        help='vacuum in Å to put along the non-periodic axes')
    parser.add_argument('--json', type=Path,
                        help='a file for the results; runs in it are not repeated')
    parser.add_argument('--plot', type=Path, help='an image file to write')


def _read_structure(path: Path) -> Atoms:
    import ase.io

    if not any(chunk.strip() for chunk in reading.chunks(path, reading.LARGEST_FILE)):
        raise ValueError(f'{path} is empty')
    with TemporaryDirectory() as folder:
        plain = path
        if reading.has_byte_order_mark(path):  # ASE's readers stumble over one
            plain = Path(folder, re.sub(r'\.(gz|bz2|xz)$', '', path.name))
            plain.write_text(reading.read_text(path), encoding='utf-8')
        try:
            return ase.io.read(plain, do_not_split_by_at_sign=True)
        except Exception as error:  # ASE's readers raise errors of every kind
            raise ValueError(f'ASE cannot read {path} as a structure '
                             f'({type(error).__name__}: {error})') from None


def checked_input(args: argparse.Namespace) -> tuple[Atoms, dict[str, Any]]:
    """The atoms and GPAW's parameters. A bad path shows before the work is done."""
    atoms = _read_structure(args.structure)
    parameters = parse_parameters(args.parameters)
    if args.vacuum is not None:
        atoms.center(vacuum=args.vacuum, axis=tuple(
            c for c in range(3) if not atoms.pbc[c]))
    elif atoms.cell.rank < 3:
        raise ValueError(f'{args.structure} has no three-dimensional cell, '
                         'which GPAW needs: add --vacuum 4')
    if args.plot:
        figures.image_format(args.plot)
        if not args.plot.parent.is_dir():
            raise ValueError(f'cannot write {args.plot}: there is no such folder')
    return atoms, parameters
