"""What the commands that calculate a user's structure share."""

import argparse
import math
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unicodedata import normalize

from ase import Atoms

from gpaw_mixers.cli.arguments import add_jobs
from gpaw_mixers.comparison.parsing import parse_parameters
from gpaw_mixers.support import figures, reading
from gpaw_mixers.support.limits import MOST_ATOMS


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


def _claimed_atoms(text: str, kind: str) -> Iterator[int]:
    """The counts in a file's headers, which ASE trusts before it has seen the atoms."""
    if kind not in ('xyz', 'extxyz', 'vasp', 'vasp-xdatcar'):
        return
    lines = iter(text.splitlines())
    if kind.startswith('vasp'):  # the counts follow the cell, or else the symbols
        for line in islice(lines, 5, 7):
            yield sum(map(int, takewhile(str.isdecimal, line.split())))
    else:
        for line in lines:
            if (count := line.strip().lstrip('+')).isdecimal():
                yield int(count)
                deque(islice(lines, int(count) + 1), maxlen=0)  # skip that frame


def _read_structure(path: Path) -> Atoms:
    import ase.io

    text = reading.read_text(path)
    if not text.strip():
        raise ValueError(f'{path} is empty')
    with TemporaryDirectory() as folder:
        plain = path
        # ASE's readers decode by the locale, and only comments hold more than ASCII.
        if not reading.is_binary(path):
            plain = Path(folder, re.sub(r'\.(gz|bz2|xz)$', '', path.name))
            plain.write_bytes(normalize('NFKD', text).encode('ascii', 'replace'))
        try:
            claims = _claimed_atoms(text, ase.io.formats.filetype(str(plain)))
            if not (count := next((n for n in claims if n > MOST_ATOMS), 0)):
                atoms = ase.io.read(plain, do_not_split_by_at_sign=True)
                count = len(atoms)
        except Exception as error:  # ASE's readers raise errors of every kind
            raise ValueError(f'ASE cannot read {path} as a structure '
                             f'({type(error).__name__}: {error})') from None
    if count > MOST_ATOMS:
        raise ValueError(f'{path} claims {count} atoms, and the limit is {MOST_ATOMS}')
    return atoms


def checked_input(args: argparse.Namespace) -> tuple[Atoms, dict[str, Any]]:
    """The atoms and GPAW's parameters. A bad path shows before the work is done."""
    atoms = _read_structure(args.structure)
    parameters = parse_parameters(args.parameters)
    if args.vacuum is not None:
        if atoms.pbc.all():
            raise ValueError(f'--vacuum acts along axes that are not periodic, and '
                             f'{args.structure} has none: put the vacuum into its cell')
        if not 0 < args.vacuum < math.inf:
            raise ValueError(f'--vacuum must be a length above zero, not {args.vacuum}')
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
