"""What a log says of a calculation before its iterations."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.scf.record import extent_of
from gpaw_mixers.support.limits import MOST_ATOMS

NUMBER = r'(\d{1,12}\.?\d*(?:e[-+]?\d{1,2})?)'
COUNT = r'(\d{1,9})\b'
DECIMALS = re.compile(r'[-+]?(?<![\d.])\d{1,9}\.\d+')
SYMBOL = r'([A-Z][a-z]?)'
AXIS = re.compile(r'(?:\d\. axis:|\|)\s*(yes|no)\b')
ATOM = re.compile(rf'\|?\s*\d+[\s|]+{SYMBOL}[\s|]+[-\d]')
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
    ('order', int, rf'order: {COUNT}$'),
    ('fixmagmom', bool, r'(?:occupation numbers:\s*)?(fixed magnetic moment)')]
EIGENSOLVER: list[tuple[str, Callable[[str], Any], str]] = [
    ('name', str.lower,
     r'(?:gpaw-mixers )?(ppcg|davidson|rmm-?diis|adaptive)(?:$|\(|solver)'),
    ('niter', int, rf'(?:\w+\()?niter={COUNT}')]
RULES = [(group, name, convert, re.compile(pattern, re.IGNORECASE))
         for group, rules in [('', SETTINGS), ('occupations', OCCUPATIONS),
                              ('eigensolver', EIGENSOLVER)]
         for name, convert, pattern in rules]
ANY_RULE = re.compile('|'.join(rule[3].pattern for rule in RULES), re.IGNORECASE)


def decimals(line: str) -> list[float]:
    return [float(each) for each in DECIMALS.findall(line)]


class Preamble:
    def __init__(self) -> None:
        self.settings = Trace(source='log')
        self.atoms: list[tuple[str, list[float]]] = []
        self.axes: list[tuple[bool, list[float]]] = []
        self.in_atoms, self.species = False, ''

    def read(self, line: str) -> None:
        if self.in_atoms:
            if (atom := ATOM.match(line)) and len(numbers := decimals(line)) >= 3:
                if len(self.atoms) < MOST_ATOMS:
                    self.atoms.append((atom[1], numbers))
                return
            self.in_atoms = not self.atoms and line.startswith('|')
        if line == 'Positions:' or 'initial magnetic moments' in line:
            self.in_atoms, self.atoms = True, []
        elif (axis := AXIS.match(line)) and len(numbers := decimals(line)) >= 3:
            self.axes = [*self.axes[-2:], (axis[1] == 'yes', numbers[:3])]
        elif species := SPECIES.match(line):
            self.species = species[1]
        elif line.startswith('Hubbard:'):
            elements = {self.species, *(self.settings.hubbard or ())}
            self.settings.hubbard = sorted(elements)
        elif line.lower() == 'input parameters:':  # another calculator
            self.settings = Trace(source='log')
        elif ANY_RULE.match(line):
            self._apply_rules(line)

    def _apply_rules(self, line: str) -> None:
        for group, name, convert, pattern in RULES:
            if match := pattern.match(line):
                value = convert(match[1])
                if group:
                    value = {**(getattr(self.settings, group) or {}), name: value}
                setattr(self.settings, group or name, value)

    def new_trace(self) -> Trace:
        trace = replace(self.settings, steps=[])
        if self.atoms:
            trace.symbols = [symbol for symbol, _ in self.atoms]
            if {len(numbers) for _, numbers in self.atoms} in ({4}, {6}):
                trace.initial_moments = [numbers[3:] for _, numbers in self.atoms]
        if len(self.axes) == 3:
            cell = np.array([axis for _, axis in self.axes])
            trace.cell_length = float(np.linalg.norm(cell, axis=1).max())
            trace.extent = extent_of(cell, [periodic for periodic, _ in self.axes],
                                     np.array([row[:3] for _, row in self.atoms]))
        return trace
