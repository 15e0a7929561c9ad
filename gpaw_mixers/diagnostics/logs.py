"""Read GPAW's text logs, old and new, as traces. One run is held at a time."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

from gpaw_mixers.diagnostics import electrode, measures
from gpaw_mixers.diagnostics.preamble import Preamble, decimals
from gpaw_mixers.diagnostics.remarks import (BLOWN_UP, COLLAPSED, LOOSE, UNSTABLE,
                                             has_ground_energy, is_excited)
from gpaw_mixers.diagnostics.rows import ITERATION, RETYPED, Row, parse_row
from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.support.limits import MOST_ATOMS
from gpaw_mixers.system.record import Step

COLOUR = re.compile(r'\x1b\[[\d;]*[mK]|\0+')
CLOCK = r'\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d| UTC)?'
STAMP = (rf'(?:\d{{4}}[-/]\d\d[-/]\d\d[T _]|(?:\w{{3}} ){{1,2}} ?\d\d? )?{CLOCK}'
         r'(?: \d{4}(?=[]<\[]))?|\d{10}(?:\.\d+)?')
TAG = r'\[(?![-\s\d]*\.\d+,)[^][]*\]'  # but no vector
# What srun -l, the MPI launchers and time stamps put before each line
PREFIX = re.compile(rf'(?:\s*(?:{STAMP}|\d+:|{TAG}|<std(?:out|err)>):?)+')
END = re.compile(r'(?:converged (?:in|after)|scf steps:) (\d{1,9})\b'
                 r'|(did not converge|not enough bands)', re.IGNORECASE)
GAP = re.compile(r'(?:Gap: (\d+\.\d+) eV|No gap)')
# So many processes may write to one file at a time.
WRITERS = 8
LONGEST_RUN = 50_000
# The legacy calculator keeps the first density for three iterations.
UNMIXED_ROWS = 4


@dataclass(eq=False)
class _Run:
    """The rows of one SCF run, as far as they are read."""

    trace: Trace
    rows: list[Row] = field(default_factory=list)
    number: int = 0  # of its last row
    results: Step = field(default_factory=Step)  # what is printed after its end
    shared: bool = False  # it has gone on after a later run began
    columns: tuple[str, ...] = ()  # their criteria, in the layout with bars
    timed: bool = False  # the table of timings follows its last row, so it is over
    loose: bool = False  # follow_forces has left it, since its forces were good enough

    @property
    def ended(self) -> bool:
        return self.trace.converged is not None

    def finished(self) -> Trace:
        trace, rows = self.trace, self.rows
        if trace.converged is None:
            # A pass of a potentiostat ends without a word.
            trace.converged = (True if rows[-1].converged else
                               False if self.number == trace.maxiter or self.timed
                               else None)
        elif self.number == trace.iteration_cap and not rows[-1].converged:
            trace.converged = False  # GPAW calls it converged all the same
        # A line prints the density residual of the iteration before it.
        steps = [Step(residual=after.density, energy=row.energy,
                      eigensolver=row.eigensolver, moment=after.moment)
                 for row, after in pairwise(rows)]
        if steps:
            steps[-1].moments, steps[-1].gap = self.results.moments, self.results.gap
        trace.steps = steps
        trace.lacks_bands |= len(rows) > 2 and rows[-1].lacks_bands
        trace.fixed_density = all(row.density is None for row in rows) and (
            len(rows) > UNMIXED_ROWS or rows[-1].energy is None
            or bool(trace.converged) and not self.loose)
        trace.spinors |= len(rows[-1].moment) == 3
        trace.adaptive_serves &= bool(rows[-1].marks)  # the legacy log has no bars
        if self.columns and rows[-1].marks and not (self.loose or trace.unmet):
            blank = ('energy', 'density') * trace.fixed_density
            trace.unmet = sorted(
                name for name, met in zip_longest(self.columns, rows[-1].marks)
                if name and name not in blank and not met)
        return trace


class _Reader:
    """The state of reading a log, line by line."""

    def __init__(self, source: str) -> None:
        self.source, self.preamble = source, Preamble()
        self.runs: deque[_Run] = deque()  # in the order of their starts
        self.results = Step()  # of the run that ended last
        self.in_moments = self.in_unoccupied = False
        self.ground_energy: float | None = None  # of the last run that nothing held

    def read(self, line: str) -> None:
        if self.in_moments and self._local_moment(line):
            return
        if 'iter:' in line and (match := ITERATION.search(line)):
            if retyped := RETYPED.search(match[2]):
                raise ValueError(
                    f'{self.source} has {retyped[0].lstrip("|")!r} in iteration '
                    f'{match[1]}, where GPAW writes a decimal point and a plain minus '
                    'sign: use the log as GPAW wrote it')
            # A log that is quoted in JSON or code has an escaped end of line.
            if not (self.in_unoccupied
                    or '\\n' in line) and (row := parse_row(match[2])):
                self._add(int(match[1]), row)
        elif end := END.match(line):
            self._end(int(end[1]) if end[1] else None, line.startswith('Not enough'))
        elif line[:22].lower() == 'local magnetic moments':
            self.in_moments, self.results.moments = True, []
        elif gap := GAP.match(line):
            self.results.gap = float(gap[1] or 0)
        elif line.startswith(('Converging unoccupied', 'SCF iterations')):
            self.in_unoccupied = line.startswith('Converging')
        elif line[:7].lower() == 'timing:' and self.runs:
            self.runs[-1].timed = True
        elif not electrode.read(line, self.preamble.settings,
                                self.runs[-1].trace if self.runs else None):
            self.preamble.read(line)

    def read_ours(self, line: str) -> None:
        if ') does not serve' in line or 'does its own eigensolver' in line:
            self.preamble.settings.adaptive_serves = False
        elif self.runs and LOOSE in line:
            self.runs[-1].trace.converged = self.runs[-1].loose = True
        elif self.runs and UNSTABLE in line:
            self.runs[-1].trace.unstable = True
        elif self.runs and BLOWN_UP in line:
            self.runs[-1].trace.blown_up = True
        elif self.runs and COLLAPSED in line:
            self.runs[-1].trace.collapsed = True
        elif self.runs and measures.HEADING in line:
            self.runs[-1].trace.measures = measures.from_line(line)

    def _local_moment(self, line: str) -> bool:
        table, numbers = self.results.moments, decimals(line)
        if len(numbers) in ([len(table[0])] if table else [1, 3]) and (
                ':' not in line and '=' not in line and len(table) < MOST_ATOMS):
            table.append(numbers)
        else:
            self.in_moments = not table and line.startswith('|')
        return self.in_moments

    def _add(self, number: int, row: Row) -> None:
        going = [run for run in self.runs if not run.ended]
        fitting = [run for run in going if run.number == number - 1]
        if not fitting:
            # Each rank of a job that runs in serial writes the same lines.
            if any(0 <= (back := run.number - number) < len(run.rows)
                   and run.rows[-1 - back] == row and (number > 1 or not back)
                   for run in self.runs):
                return
            if going and going[-1] is self.runs[-1] and number > going[-1].number:
                fitting = going[-1:]  # lines are missing
            else:
                self.runs.append(_Run(self.preamble.new_trace(),
                                      columns=self.preamble.columns))
                fitting = [self.runs[-1]]
        run = fitting[-1]
        if rivals := [each for each in fitting[:-1] if each.shared]:
            run = min([run, *rivals], key=lambda each: abs(
                (row.energy or 0) - (each.rows[-1].energy or 0)))
        if len(run.rows) == LONGEST_RUN:
            raise ValueError(f'{self.source} has a run of more than {LONGEST_RUN} '
                             'iterations, which is the limit')
        run.shared |= run is not self.runs[-1]
        run.number, run.timed = number, False
        run.rows.append(row)

    def _end(self, converged_in: int | None, lacks_bands: bool) -> None:
        self.in_unoccupied = False
        going = [run for run in self.runs if not run.ended
                 and (run.shared or run is self.runs[-1] or run.number == converged_in)]
        if going:
            last = converged_in or going[-1].trace.maxiter
            run = ([each for each in going if each.number == last] or going)[-1]
            run.trace.converged = converged_in is not None
            run.trace.lacks_bands, self.results = lacks_bands, run.results
            if is_excited(run.trace):
                run.trace.collapsed |= has_ground_energy(run.rows[-1].energy,
                                                         self.ground_energy)
            elif run.trace.converged:
                self.ground_energy = run.rows[-1].energy

    def complete(self) -> Iterator[Trace]:
        """The oldest runs, once no later line can add to them."""
        while len(self.runs) > WRITERS or len(self.runs) > 2 and self.runs[0].ended:
            yield self.runs.popleft().finished()


def read_log(lines: Iterable[str], source: str) -> Iterator[Trace]:
    """One trace for each SCF run."""
    reader, before = _Reader(source), ''
    for whole in lines:
        line = COLOUR.sub('', whole) if '\x1b' in whole or '\0' in whole else whole
        if prefix := PREFIX.match(line):
            line = line[prefix.end():]
        line = line.strip().expandtabs()
        # A last line without its end may have lost digits.
        cut = not whole.endswith('\n') and 'iter:' in line and len(line) < len(before)
        if line.startswith('(gpaw-mixers)'):
            reader.read_ours(line)
        elif line and line != before and not cut:
            reader.read(before := line)
            if len(reader.runs) > 2:
                yield from reader.complete()
    yield from (run.finished() for run in reader.runs)
