"""How our outcome of a case differs from that of GPAW's defaults."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.methods.order import NO_MOMENT, fate_of_start
from gpaw_mixers.sweep.case import Case
from gpaw_mixers.sweep.relaxations import FMAX, TOO_MANY_STEPS
from gpaw_mixers.sweep.running import Outcome, Run
from gpaw_mixers.verification.report import MARGINS, Check, compared

# The ends of two relaxations may lie anywhere below the largest force.
RELAXED_MARGINS = {
    'energy': (2e-3, 'eV per atom'), 'free_energy': (2e-3, 'eV per atom'),
    'forces': (2 * FMAX, 'eV/Å'), 'moments': (0.05, 'μB')}
SLOW = 1.5  # times the default's iterations, or its steps
SPARE_STEPS = 2  # in a short relaxation, chance decides as many
# The ends of a script that only say that it has not converged
UNCONVERGED = ('unconverged', 'PotentialConvergenceError',
               f'AssertionError: {TOO_MANY_STEPS}')

FAULTS = UNCONFIRMED, RAISED, FAILS, LOST, HIGHER, LATE = (
    'unconfirmed result', 'unexpected exception', 'failure', 'lost order or symmetry',
    'higher state', 'slow run')
LOWER, AS_LOW, LEFT, RESCUED, NO_REFERENCE = NO_FAULTS = (
    'lower state', 'another state, as low',
    "GPAW's defaults lose the order or symmetry", 'only ours converges',
    "GPAW's defaults fail too")
KINDS = FAULTS + NO_FAULTS


@dataclass(frozen=True)
class Remark:
    """One thing to report of a case's SCF run, which is counted from one."""

    kind: str
    run: int
    text: str


def judge(case: Case, ours: Outcome, default: Outcome) -> list[Remark]:
    """Plain GPAW must confirm each of our runs, whatever the default does."""
    remarks = [Remark(UNCONFIRMED, number, text)
               for number, run in enumerate(ours.runs, 1)
               if (text := run.unconfirmed or _not_finite(run))]
    last = len(ours.runs) + 1
    refused_alike = last == len(default.runs) + 1 and (
        ours.failure.partition(':')[0] == default.failure.partition(':')[0])
    if ours.failure and not (ours.failure.startswith(UNCONVERGED) or refused_alike):
        return [*remarks, Remark(RAISED, last, ours.failure)]
    return [*remarks, *_beside_the_default(case, ours, default)]


def _not_finite(run: Run) -> str:
    return ', '.join(f'{name} is not finite' for name in MARGINS
                     if not np.isfinite(getattr(run.results, name)).all())


def _beside_the_default(case: Case, ours: Outcome,
                        default: Outcome) -> Iterator[Remark]:
    """Later runs start from the first that differs, so they are left out."""
    pairs = zip(ours.runs, default.runs, strict=False)
    for number, (mine, theirs) in enumerate(pairs, 1):
        checks = (compared(mine.results, theirs.results, margins=RELAXED_MARGINS)
                  if case.relaxes else
                  compared(mine.results, theirs.results, math.sqrt(case.looseness)))
        if differences := [check for check in checks if not check.ok]:
            yield Remark(_kind_of_state(case, mine, theirs, differences), number,
                         ', '.join(f'{check.name} {check.difference:+.2g} {check.unit}'
                                   for check in differences))
            return
        counts, unit, spare = (((ours.steps, default.steps), 'steps', SPARE_STEPS)
                               if case.relaxes else
                               ((mine.results.iterations, theirs.results.iterations),
                                'iterations', 0))
        if counts[0] > SLOW * counts[1] + spare:
            yield Remark(LATE, number,
                         f"{counts[0]} {unit} for the default's {counts[1]}")
    number = min(len(ours.runs), len(default.runs)) + 1
    if len(ours.runs) < len(default.runs):
        yield Remark(FAILS, number, ours.failure)
    elif default.failure:
        yield Remark(RESCUED if len(ours.runs) >= number else NO_REFERENCE, number,
                     default.failure)


def _kind_of_state(case: Case, ours: Run, default: Run,
                   differences: list[Check]) -> str:
    """What the start has and only one side keeps counts first, and then the energy."""
    def kept(run: Run) -> tuple[bool, int]:
        moments = run.results.moments
        return (fate_of_start(case.moments, moments).holds
                and bool(case.moments.any() or abs(moments).max() < NO_MOMENT),
                min(run.symmetries, case.symmetries))

    mine, theirs = kept(ours), kept(default)
    if mine != theirs:
        return LOST if mine < theirs else LEFT
    if any(math.isnan(check.difference) for check in differences):
        return UNCONFIRMED  # a result is missing, or has another shape
    excess = sum(check.difference for check in differences
                 if check.name == 'free_energy')
    return HIGHER if excess > 0 else LOWER if excess else AS_LOW
