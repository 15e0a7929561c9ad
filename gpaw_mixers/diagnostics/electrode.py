"""A set electrode potential: what a log says of it, and why it does not settle."""

import re

import numpy as np

from gpaw_mixers.diagnostics import advice
from gpaw_mixers.diagnostics.finding import Finding
from gpaw_mixers.system.record import Record

UNMET = 'electrode potential'  # among a trace's ``unmet``
NUMBER = r'([-+]?\d{1,9}\.\d{1,9})'
# Each is in the words of the extension, or of the legacy calculator.
TARGET = re.compile(rf'(?:Target potential(?::| changed to)|Attempt \d+ to equilibrate '
                    rf'potential to) {NUMBER}(?: \+/- {NUMBER})?')
TOLERANCE = re.compile(rf'Potential tolerance: {NUMBER}')
ATTEMPT = re.compile(rf'Attempt (\d{{1,9}})/\d+: excess_electrons = {NUMBER}, '
                     rf'potential = {NUMBER}')
LEGACY_ATTEMPT = re.compile(rf'Potential found to be {NUMBER} V \(with {NUMBER} excess '
                            r'electrons, attempt (\d{1,9})/')
GIVING_UP = ('The electrode potential could not be', 'Potential could not be reached')
MOST_ATTEMPTS = 1000  # that are kept of a log's
# Volts per electron. No electrode that has states at its Fermi level is so steep.
STEEP = 300.0
# Tolerances. Attempts that scatter by less have found the charge.
SCATTER = 10.0


def read(line: str, settings: Record, last: Record | None) -> bool:
    """Say whether the line is the potentiostat's. ``last`` is the run before it."""
    if found := TARGET.match(line):
        settings.target_potential = float(found[1])
        if found[2]:
            settings.potential_tolerance = float(found[2])
    elif found := TOLERANCE.match(line):
        settings.potential_tolerance = float(found[1])
    elif line.startswith('Switched to constant-charge'):
        settings.target_potential = settings.potential_tolerance = None
    elif found := ATTEMPT.match(line):
        _add(settings, last, int(found[1]) - 1, found[2], found[3])
    elif found := LEGACY_ATTEMPT.match(line):
        _add(settings, last, int(found[3]), found[2], found[1])
    elif last is not None and line.startswith(GIVING_UP):
        last.converged, last.unmet = False, [UNMET]
    else:
        return False
    return True


def _add(settings: Record, last: Record | None, earlier: int, *attempt: str) -> None:
    before = (settings.attempts or [])[:min(earlier, MOST_ATTEMPTS)]
    settings.attempts = [*before, [float(number) for number in attempt]]
    if last is not None:
        last.attempts = settings.attempts


def unsettled(trace: Record) -> Finding | None:
    """The potentiostat has given up, although its runs have converged."""
    if UNMET not in (trace.unmet or ()) or trace.target_potential is None:
        return None
    charges, potentials = np.round(np.reshape(trace.attempts or [], (-1, 2)), 5).T
    misses, ours = potentials - trace.target_potential, advice.ours(trace)
    if (misses > 0).any() and (misses < 0).any():
        above, below = (np.where(side * misses > 0, abs(misses), np.inf).argmin()
                        for side in (1, -1))
        jump, span = misses[above] - misses[below], abs(charges[above] - charges[below])
        if jump < SCATTER * (trace.potential_tolerance or 0) and len(misses) > 4:
            return Finding('potential', f'it scatters by {jump:.2g} V about its target',
                           "Tighten the criteria, or raise the potentiostat's tol.")
        if jump > STEEP * span:
            return Finding(
                'potential', f'it jumps by {jump:.2g} V within {span:.1g} electrons, '
                'as when the Fermi level crosses a gap',
                'Choose a potential outside the gap, or smear more:',
                advice.joined(advice.more_smearing(trace), ours))
    by_charge = misses[charges.argsort()]
    if len(misses) > 2 and (misses > 0).all() and (
            by_charge[-1] - misses.min() > SCATTER * (trace.potential_tolerance or 0)):
        return Finding('potential', f'it comes no lower than {potentials.min():.2f} V, '
                       'as when further electrons leave for the counter charge',
                       'Choose a higher potential.')
    evidence = (f'the last of {len(misses)} attempts is {abs(misses[-1]):.2g} V off'
                if len(misses) else 'no attempt was accepted')
    if advice.whole_auto(trace) and trace.adaptive_serves:
        return Finding('potential', evidence, 'Auto from gpaw_mixers finds the charge '
                       'within one run:', ours)
    return Finding('potential', evidence, "Raise the potentiostat's max_iters, or "
                   'start from a better excess_electrons.')
