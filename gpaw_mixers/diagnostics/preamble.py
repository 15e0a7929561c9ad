"""What a log says of a calculation before its iterations."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.support.limits import MOST_ATOMS
from gpaw_mixers.system.record import criteria_of, extent_of, overlap_of

NUMBER = r'(\d{1,12}\.?\d*(?:e[-+]?\d{1,3})?|inf)'
COUNT = r'(\d{1,9})\b'
DECIMALS = re.compile(r'[-+]?(?<![\d.])\d{1,9}\.\d+')
SYMBOL = r'([A-Z][a-z]?)'
AXIS = re.compile(r'(?:\d\. axis:|\|)\s*(yes|no)\b')
ATOM = re.compile(rf'\|?\s*\d+[\s|]+{SYMBOL}[\s|]+[-\d]')
LONGEST_NUMBERS = 20_000  # characters; NumPy abbreviates long arrays anyway
SPECIES = re.compile(rf'{SYMBOL}(?:-setup)?:$')

SETTINGS: list[tuple[str, Callable[[str], Any], str]] = [
    ('tolerance', float, rf'.*(?:\[dens\]ity \w+|density change):\s*{NUMBER}'),
    ('eigensolver_tolerance', float,
     rf'.*(?:\[eigenst\]ate [\w ]+|eigenstate change):\s*{NUMBER}'),
    ('maxiter', int, rf'maximum number of (?:scf )?\[?iter\]?ations:\s*{COUNT}'),
    ('iteration_cap', int, rf'.*maximum number of iterations \[\w+\]:\s*{COUNT}'),
    ('k_points', int, rf'number of bz points:\s*{COUNT}'),
    ('k_points', int, rf'\d+ k-points? in the irreducible.*total: {COUNT}'),
    ('k_points', int, rf'{COUNT} k-points?(?::| \(|$)'),
    ('bands', int, rf'(?:number of )?bands(?: in calculation)?:\s*{COUNT}$'),
    ('orbitals', int, rf'(?:basis functions|number of atomic orbitals):\s*{COUNT}'),
    ('spinors', bool, r'(spin-components: 4|non-collinear calculation)'),
    ('symmetries', int,
     rf'(?:number of symmetries|symmetries present \(total\)):\s*{COUNT}'),
    ('spin_orbit', bool, r"(?:mode=.*[( ]|.*')?(soc)'?(?:=|: )true"),
    ('core_hole', bool, r'[a-z]+(?:-setup)?:?\s+(?:# )?\([\d.]+ (core hole)\)'),
    ('mixer', str, r'(?:backend: )?gpaw-mixers: (\w+\(.*\))'),
    ('mixer', "GPAW's {}".format, r'(\w+)-mixer$'),
    ('mixer', "GPAW's {}".format, r'backend: (\w+)$')]
OCCUPATIONS: list[tuple[str, Callable[[str], Any], str]] = [
    ('name', str.lower, r'(?:occupation numbers:\s*)?'
     r'(fermi-dirac|marzari-vanderbilt|methfessel-paxton)\b'),
    ('width', float, rf'(?:occupation numbers|[a-z]+-[a-z]+):.*width={NUMBER} ev'),
    ('width', float, rf'width: {NUMBER}\s+# ev'),
    ('width', float, rf'fermi temperature:\s*{NUMBER}'),
    ('width', lambda _: 0.0, r'(?:occupation numbers:\s*)?(?:# )?(zero width)'),
    ('name', str.lower,
     r'(?:occupation numbers:\s*)?(fixed|fixed-uniform) occupations:'),
    ('name', lambda _: 'mom', r'.*(maximum overlap method)'),
    ('order', int, rf'order: {COUNT}$'),
    ('fixmagmom', bool, r'(?:occupation numbers:\s*)?(fixed magnetic moment)')]
EIGENSOLVER: list[tuple[str, Callable[[str], Any], str]] = [
    ('name', str.lower, r'(?:gpaw-mixers |eigensolver:\s+)?'
     r'(ppcg|davidson|cg|adaptive)(?:$|\(|solver)'),
    ('name', lambda _: 'rmm-diis',
     r'(?:eigensolver:\s+)?(rmm-?diis)(?:$|\(| ?eigens|solver)'),
    ('name', lambda _: 'lcao', r'(?:<[\w.]+|wave functions: )(lcao)(?:eigensolver |$)'),
    ('name', lambda _: 'scissors', r'(?:<[\w.]+|eigensolver=)(scissors)'),
    ('name', lambda _: 'etdm', r'(diroptpwfd|direct minimi[sz]ation using)'),
    ('niter', int, rf'(?:\w+\()?niter={COUNT}')]
CRITERIA: list[tuple[str, Callable[[str], Any], str]] = [
    ('energy', lambda _: None, r'.*(\[total energy\])'),
    ('energy', float, rf'.*\[total energy\] change in last 3 \w+: {NUMBER} ev / '),
    ('forces', float, rf'.*atomic \[forces\][\w ]+:\s*{NUMBER}'),
    ('forces', lambda _: None,
     r'maximum error relative to the maximum force[a-z ]+(\d)'),
    ('work function', lambda _: None, r'.*(\[wkfxn\])'),
    ('work function', float, rf'.*last 3 work functions \[wkfxn\]: {NUMBER}'),
    ('minimum iterations', int, rf'.*minimum number of iterations \[\w+\]:\s*{COUNT}'),
    ('eigenvalues', lambda _: None, r'.*(maximum absolute change in eigenvalues)')]
BANDS_TO_CONVERGE = re.compile(
    r'(?i)(?:converge bands|bands to converge):\s*(all|CBM\+[\d.]+|-?\d{1,9})$')
# The columns' headings that are not the names of their criteria
HEADINGS = {'eigst': 'eigenstates', 'dens': 'density', 'force': 'forces',
            'eigs': 'eigenvalues', 'wkfxn': 'work function',
            'minit': 'minimum iterations', 'maxit': 'maximum iterations'}
# The end of the banner. ``Adaptive`` serves from 26.11 on.
VERSION = re.compile(r'\|__.*\s(\d+)\.(\d+)\.\d')
RULES = [(group, name, convert, re.compile(pattern, re.IGNORECASE))
         for group, rules in [('', SETTINGS), ('occupations', OCCUPATIONS),
                              ('eigensolver', EIGENSOLVER), ('convergence', CRITERIA)]
         for name, convert, pattern in rules]
ANY_RULE = re.compile('|'.join(rule[3].pattern for rule in RULES), re.IGNORECASE)


def decimals(line: str) -> list[float]:
    return [float(each) for each in DECIMALS.findall(line)]


class Preamble:
    """The settings that a log states before its SCF runs."""

    def __init__(self) -> None:
        self.settings = Trace(source='log')
        self.atoms: list[tuple[str, list[float]]] = []
        self.axes: list[tuple[bool, list[float]]] = []
        self.in_atoms, self.species = False, ''
        self.columns: tuple[str, ...] = ()
        self.numbers: str | None = None  # the fixed occupations, while they are read
        self.bands: int | str = 'occupied'  # those to converge
        self.has_ghosts = False  # they may lie on other atoms
        self.is_recent = True  # the version, as far as known

    def read(self, line: str) -> None:
        if self.in_atoms:
            if (atom := ATOM.match(line)) and len(numbers := decimals(line)) >= 3:
                if len(self.atoms) < MOST_ATOMS:
                    self.atoms.append((atom[1], numbers))
                return
            self.in_atoms = not self.atoms and line.startswith('|')
        self.has_ghosts |= "'ghost'" in line or line.endswith(': ghost')
        if self.numbers is not None:
            self._read_numbers(line)
        elif line == 'Positions:' or 'initial magnetic moments' in line:
            self.in_atoms, self.atoms = True, []
        elif (axis := AXIS.match(line)) and len(numbers := decimals(line)) >= 3:
            self.axes = [*self.axes[-2:], (axis[1] == 'yes', numbers[:3])]
        elif species := SPECIES.match(line):
            self.species = species[1]
        elif line.startswith('Hubbard:'):
            elements = {self.species, *(self.settings.hubbard or ())}
            self.settings.hubbard = sorted(elements)
        elif line.lower() == 'input parameters:':  # another calculator
            self.settings = Trace(source='log', adaptive_serves=self.is_recent)
            self.columns, self.bands, self.has_ghosts = (), 'occupied', False
        elif line.lower() == 'convergence criteria:':
            self.settings.convergence = None
        elif line.startswith('Diagonalizing LCAO'):  # fixed_density() may change them
            self.settings.bands = None
        elif line.startswith('|iter '):
            self.columns = tuple(HEADINGS.get(heading, heading)
                                 for heading in re.findall(r'\w+', line)[2:]
                                 if heading not in ('magmom', 'inner', 'loop'))
        elif version := VERSION.match(line):
            self.is_recent = (int(version[1]), int(version[2])) >= (26, 11)
        elif bands := BANDS_TO_CONVERGE.match(line):
            self.bands = bands[1] if bands[1][0].isalpha() else int(bands[1])
        elif ANY_RULE.match(line):
            self._apply_rules(line)
            if line.endswith('Fixed occupations:'):
                self.numbers = ''

    def _read_numbers(self, line: str) -> None:
        """NumPy prints them, over as many lines as it needs."""
        text = f'{self.numbers} {line}'
        fits = bool(re.fullmatch(r'[][\d\s.]+', line)) and len(text) < LONGEST_NUMBERS
        self.numbers = text if fits and not text.endswith(']]') else None
        if fits and self.numbers is None and '..' not in text:
            rows = [[float(number) for number in re.findall(r'\d+\.?\d*', row)]
                    for row in text.split(']')[:-2]]
            self.settings.occupations = {**(self.settings.occupations or {}),
                                         'numbers': rows}

    def _apply_rules(self, line: str) -> None:
        for group, name, convert, pattern in RULES:
            if match := pattern.match(line):
                value = convert(match[1])
                if group:
                    value = {**(getattr(self.settings, group) or {}), name: value}
                setattr(self.settings, group or name, value)

    def new_trace(self) -> Trace:
        trace = replace(self.settings, steps=[], attempts=None)
        # A user's own criterion shows only as a column.
        trace.convergence = criteria_of(trace, {
            **dict.fromkeys(set(self.columns) - {'energy', 'density', 'eigenstates'}),
            **(trace.convergence or {})}, self.bands)
        if self.atoms:
            trace.symbols = [symbol for symbol, _ in self.atoms]
            if {len(numbers) for _, numbers in self.atoms} in ({4}, {6}):
                trace.initial_moments = [numbers[3:] for _, numbers in self.atoms]
        if len(self.axes) == 3:
            cell = np.array([axis for _, axis in self.axes])
            trace.cell_length = float(np.linalg.norm(cell, axis=1).max())
            geometry = (cell, [periodic for periodic, _ in self.axes],
                        np.reshape([row[:3] for _, row in self.atoms], (-1, 3)))
            trace.extent = extent_of(*geometry)
            if not self.has_ghosts:
                trace.overlap = overlap_of(*geometry, trace.symbols or [])
        return trace
