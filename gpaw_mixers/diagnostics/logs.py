"""Read GPAW's text logs, old and new, as traces."""

import re
from dataclasses import dataclass, field, replace

from gpaw_mixers.diagnostics.trace import Step, Trace

NUMBER = r'[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|nan|inf)'
ITERATION = re.compile(r'\|?\s*iter:\s*(\d+)\|?\s+\d\d:\d\d:\d\d(.*)')
# Fields are told apart by their decimals, since their order has changed.
ENERGY = re.compile(r'[-+]?\d+\.\d{5,}')
LOG_ERROR = re.compile(r'[-+]?(?:\d+\.\d\d?(?![\d.])|inf|nan)')
MOMENT = re.compile(r'([-+]\d+\.\d{3,4})[\s|]*$')
VECTOR = re.compile(r'([-+]\d+\.\d+),\s*([-+]\d+\.\d+),\s*([-+]\d+\.\d+)')
DECIMALS = re.compile(r'[-+]?\d+\.\d+')

SETTINGS = {
    'tolerance': rf'(?:\[dens\]ity \w+|Density Change):\s*({NUMBER})',
    'eigensolver_tolerance':
        rf'(?:\[eigenst\]ate [\w ]+|Eigenstate Change):\s*({NUMBER})',
    'maxiter': r'Maximum number of (?:scf )?\[?iter\]?ations:\s*(\d+)',
    'k_points': r'Number of BZ points:\s*(\d+)|^(\d+) k-points?\b'}
MIXERS = (r'gpaw-mixers: (\w+\(.*\))', r'^(\w+)-Mixer$', r'^Backend: (\w+)$')


def _error(logarithm: str) -> float:
    return 10**min(float(logarithm), 300.0)


@dataclass
class Row:
    """A line of the table of iterations."""

    energy: float | None = None
    eigensolver: float | None = None
    density: float | None = None
    moment: list[float] = field(default_factory=list)
    # GPAW leaves an infinite error of the eigenstates blank and unmarked.
    lacks_bands: bool = False


def _row(text: str, columns: list[str]) -> Row:
    row = Row()
    if match := VECTOR.search(text) or MOMENT.search(text):
        row.moment = [float(value) for value in match.groups()]
        text = text[:match.start()]
    if '|' in text:
        cells = dict(zip(columns, text.split('|')[1:], strict=False))
        blank = cells.get('eigst', 'c').isspace() and 'dens' in cells
        text = cells.get('energy', '')
        row.eigensolver, row.density = (
            _error(found[0]) if (found := LOG_ERROR.search(cells.get(name, '')))
            else None for name in ('eigst', 'dens'))
        row.lacks_bands = blank
    if energy := ENERGY.search(text):
        row.energy = float(energy[0])
        before, after = text[:energy.start()], text[energy.end():]
        # Up to GPAW 21.1 the errors stood before the energy.
        errors = (list(LOG_ERROR.finditer(before))
                  or list(LOG_ERROR.finditer(after))[:2])
        if len(errors) == 2:
            row.eigensolver, row.density = (_error(each[0]) for each in errors)
        elif errors and errors[0].end() > 11:  # right of the eigensolver's column
            row.density = _error(errors[0][0])
            row.lacks_bands = 'c' not in after[1:errors[0].start()] and (
                not LOG_ERROR.search(before))
        elif errors:
            row.eigensolver = _error(errors[0][0])
    return row


class _Reader:
    def __init__(self) -> None:
        self.settings = Trace(source='log')
        self.traces: list[Trace] = []
        self.rows: list[Row] = []
        self.columns = ['energy', 'eigst', 'dens']
        self.section = ''
        self.table: list[list[float]] = []
        self.number = 0

    def read(self, line: str) -> None:
        if match := ITERATION.match(line):
            self._iteration(int(match[1]), match[2])
            return
        lower = line.lower()
        if self.section and self._table_row(line):
            return
        if re.match(r'\|\s*iter\s*\|', line):
            self.columns = [cell.strip() for cell in line.split('|')[3:]]
        elif re.match(r'converged (in|after) \d+', lower):
            self._finish(True)
        elif lower.startswith(('did not converge', 'not enough bands')):
            if self.rows and lower.startswith('not'):
                self.rows[-1].lacks_bands = True
            self._finish(False)
        elif 'initial magnetic moments' in lower:
            self._begin_table('initial')
        elif lower.startswith('local magnetic moments'):
            self._begin_table('local')
        elif re.match(r'\|\s*periodic', lower):
            self._begin_table('cell')
        elif lower.startswith('lengths:'):
            self._finish(None)
            self.settings.cell_length = max(
                map(float, DECIMALS.findall(line)), default=None)
        else:
            self._setting(line)

    def _setting(self, line: str) -> None:
        for name, pattern in SETTINGS.items():
            if match := re.search(pattern, line, re.IGNORECASE):
                self._finish(None)
                value = match[match.lastindex or 1]
                setattr(self.settings, name,
                        float(value) if 'tolerance' in name else int(value))
        for pattern in MIXERS:
            if match := re.search(pattern, line):
                self._finish(None)
                ours = match[1].endswith(')')
                self.settings.mixer = match[1] if ours else f"GPAW's {match[1]}"
                return

    def _begin_table(self, section: str) -> None:
        self._finish(None)
        self.section, self.table = section, []

    def _table_row(self, line: str) -> bool:
        """Take a line of the current table; at its end, store the table."""
        numbers = [float(each) for each in DECIMALS.findall(line)]
        wanted = {'initial': 4, 'local': 1, 'cell': 5}[self.section]
        if len(numbers) >= wanted and ':' not in line and '=' not in line:
            self.table.append(numbers)
            return True
        if not self.table and (not line or line[0] == '|' or line == 'Positions:'):
            return True
        self.end_table()
        return False

    def end_table(self) -> None:
        section, table, self.section = self.section, self.table, ''
        last = self.traces[-1].steps[-1:] if self.traces else []
        if not table or len({len(row) for row in table}) > 1:
            return
        if section == 'cell':
            self.settings.cell_length = max(row[3] for row in table)
        elif section == 'initial':
            self.settings.initial_moments = [row[3:] for row in table]
        elif section == 'local' and last:
            last[0].moments = table

    def _iteration(self, number: int, text: str) -> None:
        if self.section:
            self.end_table()
        if number <= self.number:
            self._finish(None)
        self.number = number
        self.rows.append(_row(text, self.columns))

    def _finish(self, converged: bool | None) -> None:
        rows, self.rows, number, self.number = self.rows, [], self.number, 0
        if not rows:
            return
        if converged is None and number == self.settings.maxiter:
            converged = False
        # A line prints the density residual of the iteration before it.
        steps = [Step(residual=after.density, energy=row.energy,
                      eigensolver=row.eigensolver, moment=after.moment)
                 for row, after in zip(rows, rows[1:], strict=False)]
        self.traces.append(replace(
            self.settings, steps=steps, converged=converged,
            lacks_bands=len(rows) > 2 and rows[-1].lacks_bands))

    def close(self) -> list[Trace]:
        self.end_table()
        self._finish(None)
        return self.traces


def read_log(text: str, source: str) -> list[Trace]:
    """One trace for each SCF run in a log."""
    lines = re.sub(r'\x1b\[[\d;]*m', '', text).expandtabs().split('\n')
    # A last line without its end may have lost digits.
    last = lines[-1].rstrip()
    if ITERATION.match(last.lstrip()) and len(last) < len(
            ''.join(lines[-2:-1]).rstrip()):
        lines.pop()
    reader = _Reader()
    for line in lines:
        reader.read(line.strip())
    traces = reader.close()
    if not traces:
        kind = ('a GPAW log that ends before its first SCF iteration'
                if re.search(r'(?i)gpaw|input parameters', text) and '\0' not in text
                else 'neither a GPAW text log nor a trace')
        raise ValueError(f'{source} is {kind}')
    return traces
