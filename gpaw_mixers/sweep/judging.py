"""How our outcome of a case differs from that of GPAW's defaults."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.adapter.calculator.results import Results
from gpaw_mixers.methods.order import NO_MOMENT, fate_of_start
from gpaw_mixers.sweep.case import Case
from gpaw_mixers.sweep.running import Outcome
from gpaw_mixers.sweep.sequels import FMAX

# What two runs that meet GPAW's default criteria may differ by
MARGINS = {'energy': (1e-4, 'eV per atom'), 'forces': (3e-3, 'eV/Å'),
           'stress': (2e-4, 'eV/Å³'), 'moments': (5e-3, 'μB'), 'levels': (3e-3, 'eV')}
# And the ends of two relaxations, which may lie anywhere below the largest force
RELAXED_MARGINS = {'energy': (2e-3, 'eV per atom'), 'forces': (2 * FMAX, 'eV/Å'),
                   'moments': (0.05, 'μB')}
SLOW = 1.5  # times the default's iterations, or its steps
SPARE_STEPS = 2  # in a short relaxation, chance decides as many
# The kinds of remark. The first three are faults.
WRONG, FAILS, LATE = 'wrong result', 'failure', 'slow run'
LOWER, RESCUED, NO_REFERENCE = ('lower filling', 'only ours converges',
                                "GPAW's defaults fail too")
LEFT, MISSED = "GPAW's defaults leave the order", "GPAW's defaults miss a level"
STRAYED = "GPAW's defaults have a false Fermi level"
FAULTS = (WRONG, FAILS, LATE)


@dataclass(frozen=True)
class Remark:
    """One thing to report of a case's SCF run, which is counted from one."""

    kind: str
    run: int
    text: str


def _differences(ours: Results, default: Results, case: Case) -> Iterator[str]:
    looseness = 1.0 if case.relaxes else case.looseness
    for name, (margin, unit) in (RELAXED_MARGINS if case.relaxes else MARGINS).items():
        mine, theirs = (np.asarray(getattr(each, name)) for each in (ours, default))
        if mine.shape != theirs.shape:
            yield f'{name} of another shape'
            continue
        excess = (mine - theirs).ravel() * {
            'energy': (not ours.fixed_density) / len(ours.moments),
            'levels': default.counted.ravel()
        }.get(name, 1)
        if not (abs(excess) <= margin * math.sqrt(looseness)).all():
            yield f'{name} {excess[abs(excess).argmax()]:+.2g} {unit}'


def _kind_of_difference(case: Case, ours: Results, default: Results) -> str:
    mine, theirs = (fate_of_start(case.moments, run.moments).holds
                    and (case.moments.any() or abs(run.moments).max() < NO_MOMENT)
                    for run in (ours, default))
    if default.false_fermi_level and not ours.false_fermi_level:
        return STRAYED
    if mine != theirs:
        return LEFT if mine else WRONG
    return LOWER if case.has_rivals and ours.energy < default.energy else WRONG


def judge(case: Case, ours: Outcome, default: Outcome,
          from_random_states: Callable[[], Outcome]) -> list[Remark]:
    """Later runs start from the first that differs, so they are left out.

    A lower result of ours is right if GPAW's defaults reach it ``from_random_states``.
    """
    remarks: list[Remark] = []
    for run, (mine, theirs) in enumerate(zip(ours.runs, default.runs, strict=False), 1):
        if text := ', '.join(_differences(mine, theirs, case)):
            kind = _kind_of_difference(case, mine, theirs)
            if kind == WRONG and mine.energy < theirs.energy and any(
                    not list(_differences(mine, again, case))
                    for again in from_random_states().runs[run - 1:run]):
                kind = MISSED
            return [*remarks, Remark(kind, run, text)]
        if ours.steps > SLOW * default.steps + SPARE_STEPS:
            remarks.append(Remark(LATE, run, f"{ours.steps} steps for the default's "
                                  f'{default.steps}'))
        elif case.counts_iterations and mine.iterations > SLOW * theirs.iterations:
            remarks.append(Remark(LATE, run, f'{mine.iterations} iterations for the '
                                  f"default's {theirs.iterations}"))
    run = min(len(ours.runs), len(default.runs)) + 1
    if len(ours.runs) < len(default.runs):
        remarks.append(Remark(FAILS, run, ours.failure))
    elif default.failure:
        remarks.append(Remark(RESCUED if len(ours.runs) >= run else NO_REFERENCE, run,
                              default.failure))
    return remarks
