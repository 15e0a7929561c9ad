"""One line of the table of iterations, in each of GPAW's layouts."""

import re
from dataclasses import dataclass, field

ITERATION = re.compile(r'iter:\s*(\d{1,9})\|?\s+\d\d:\d\d:\d\d(.*)')
# Fields are told apart by their decimals, since their order has changed.
ENERGY = re.compile(r'[-+]?(?<![\d.])\d+\.\d{5,}')
LOG_ERROR = re.compile(r'[-+](?:\d+\.\d\d?(?![\d.])|inf|nan)')
MOMENT = re.compile(r'([-+]\d+\.\d{3,4})[\s|]*(?:(?<=[\s|])\d+\|?)?$')
VECTOR = re.compile(r'([-+]\d+\.\d+),\s*([-+]\d+\.\d+),\s*([-+]\d+\.\d+)')
# Time steps begin with a time; direct minimisation's inner loops print exponents.
OTHER_LOOP = re.compile(r'^\s*\d+\.\d\d\s|\de[-+]\d')
# What a spreadsheet or a word processor makes of a number: a decimal comma, or a dash
RETYPED = re.compile(r'\S*(?:\d,\d|[\u2010-\u2015\u2212]\d)[\d.,]*')
# Without bars, the errors of the eigenstates and of the density end within so many
# characters of the field before them. Those of other criteria follow.
EIGENSOLVER_END, DENSITY_END, ENERGY_WIDTH = 10, 17, 13


@dataclass(slots=True)
class Row:
    """One iteration's line in a log."""

    energy: float | None = None
    eigensolver: float | None = None
    density: float | None = None
    moment: list[float] = field(default_factory=list)
    # GPAW leaves an infinite error of the eigenstates blank and unmarked.
    lacks_bands: bool = False
    converged: bool = False  # every criterion has its 'c'
    marks: tuple[bool, ...] = ()  # the same for each column, in the layout with bars


def _error(logarithm: str) -> float:
    return 10**min(float(logarithm), 300.0)


def _with_bars(row: Row, text: str) -> None:
    cells = text.rstrip().removesuffix('|').split('|')[1:]
    energy, eigensolver, density = [*cells, '', '', ''][:3]
    if found := ENERGY.search(energy):
        row.energy = float(found[0])
    row.eigensolver, row.density = (
        _error(found[0]) if (found := LOG_ERROR.search(cell)) else None
        for cell in (eigensolver, density))
    row.lacks_bands = eigensolver.isspace()
    row.marks = tuple(cell.endswith('c') for cell in cells)
    row.converged = len(cells) > 2 and all(row.marks)


def _with_columns(row: Row, text: str) -> None:
    before, after = '', text[ENERGY_WIDTH:]
    if energy := ENERGY.search(text):
        row.energy = float(energy[0])
        before, after = text[:energy.start()], text[energy.end():]
    # Up to GPAW 21.1 the errors stood before the energy.
    early = list(LOG_ERROR.finditer(before))
    for error in early or LOG_ERROR.finditer(after):
        if error.end() <= EIGENSOLVER_END:
            row.eigensolver = _error(error[0])
        elif error.end() <= DENSITY_END:
            row.density = _error(error[0])
    row.lacks_bands = (not early and row.density is not None
                       and after[1:EIGENSOLVER_END].isspace())
    marks = after.split()
    row.converged = len(marks) > 2 and all(mark.endswith('c') for mark in marks)


def parse_row(text: str) -> Row | None:
    """From what follows the time. None if it belongs to no SCF loop."""
    if OTHER_LOOP.search(text):
        return None
    row = Row()
    if match := VECTOR.search(text) or MOMENT.search(text):
        row.moment = [float(value) for value in match.groups()]
        text = text[:match.start()]
    (_with_bars if '|' in text else _with_columns)(row, text)
    return row
