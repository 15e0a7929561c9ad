"""A result beside plain GPAW's, and by how much the two may differ."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.seam.results import Results
from gpaw_mixers.support.tables import Table, shown

# What two runs that meet GPAW's default criteria may differ by, and its unit
MARGINS = {'energy': (1e-4, 'eV per atom'), 'free_energy': (1e-4, 'eV per atom'),
           'moments': (5e-3, 'μB'), 'moment': (5e-3, 'μB per atom'),
           'forces': (3e-3, 'eV/Å'), 'stress': (2e-4, 'eV/Å³'),
           'potential': (5e-3, 'V'), 'levels': (3e-3, 'eV')}


@dataclass(frozen=True)
class Check:
    """One comparison. Of an array it shows the entry that differs most."""

    name: str
    unit: str
    ours: float | None
    gpaws: float
    difference: float  # for a residual, GPAW's own value
    margin: float

    @property
    def ok(self) -> bool:
        return abs(self.difference) <= self.margin  # never for NaN


def compared(ours: Results, gpaws: Results, widening: float = 1.0,
             margins: Mapping[str, tuple[float, str]] = MARGINS) -> list[Check]:
    """Each of these results that either side has."""
    checks = []
    for name, (margin, unit) in margins.items():
        mine, theirs = (np.asarray(getattr(each, name)) for each in (ours, gpaws))
        if mine.shape != theirs.shape:
            mine = theirs = np.array(np.nan)
        elif name == 'levels':
            mine, theirs = mine[gpaws.counted], theirs[gpaws.counted]
        if not mine.size:
            continue
        atoms = max(len(ours.moments), 1) if unit.endswith('per atom') else 1
        worst = abs(mine - theirs).argmax()  # it finds a NaN first
        one, other = (float(each.flat[worst]) / atoms for each in (mine, theirs))
        checks.append(Check(name, unit, one, other, one - other, margin * widening))
    return checks


@dataclass(frozen=True, repr=False)
class Verification:
    """The report of ``verify``. It prints as a table, and is true if ``ok``.

    Attributes:
        checks: Each has ``name``, ``unit``, ``ours``, ``gpaws``, ``difference``,
            ``margin`` and ``ok``.
        iterations: Those that plain GPAW took.
        by_residual: GPAW would leave this state, so its first iteration is compared.
        note: What the table does not say.

    Examples:
        >>> atoms = molecule('H2', vacuum=2, calculator=GPAW(mode='pw', txt=None))
        >>> energy = atoms.get_potential_energy()
        >>> verify(atoms).failures
        []
    """

    checks: tuple[Check, ...]
    iterations: int
    by_residual: bool = False
    note: str = ''

    @property
    def failures(self) -> list[str]:
        """The names of the checks that fail."""
        return [check.name for check in self.checks if not check.ok]

    @property
    def ok(self) -> bool:
        """Whether plain GPAW confirms the result."""
        return bool(self.checks) and not self.failures

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        verdict = ('Plain GPAW confirms this result' if self.ok else
                   'Plain GPAW does NOT confirm this result')
        if self.failures:
            verdict += f': see {", ".join(self.failures)}'
        table = Table(['', 'unit', 'ours', 'GPAW', 'difference', 'margin', ''], [
            [check.name, check.unit, shown(check.ours, '.7g'), f'{check.gpaws:.7g}',
             f'{check.difference:+.1e}', f'{check.margin:.1e}',
             'ok' if check.ok else 'FAILS'] for check in self.checks])
        return '\n'.join(filter(None, [f'{verdict}.', str(table) * bool(self.checks),
                                       textwrap.fill(self.note, 79)]))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre>{html.escape(str(self))}</pre>'
