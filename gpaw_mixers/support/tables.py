"""Tables for a terminal, a Markdown page or a notebook."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass


def printable(text: object) -> str:
    """One line, with escapes in place of what a terminal would obey."""
    return ''.join(each if each.isprintable() else ascii(each)[1:-1]
                   for each in ' '.join(str(text).split()))


@dataclass(frozen=True)
class Table:
    """A header and rows, whose cells are shown as plain text."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def _cells(self) -> list[list[str]]:
        return [list(map(printable, row)) for row in [self.header, *self.rows]]

    def __str__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return '\n'.join(
            '  '.join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def markdown(self) -> str:
        cells = [[re.sub(r'([\\|<>*`\[\]&])', r'\\\1', cell) for cell in row]
                 for row in self._cells()]
        cells.insert(1, ['---'] * len(self.header))
        return '\n'.join(f'| {" | ".join(row)} |' for row in cells)

    def html(self) -> str:
        rows = [''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)
                for number, row in enumerate(self._cells())
                for tag in ['td' if number else 'th']]
        return f'<table><tr>{"</tr><tr>".join(rows)}</tr></table>'


def shown(value: float | None, spec: str) -> str:
    return '-' if value is None else format(value, spec)
