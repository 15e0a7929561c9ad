"""Run the cases of a seed, and report them as they finish."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from statistics import geometric_mean

from gpaw_mixers.comparison.pool import Pool
from gpaw_mixers.seam.calculation import world
from gpaw_mixers.support.limits import MOST_CASES
from gpaw_mixers.support.settings import checked, integer, whole
from gpaw_mixers.support.tables import Table, printable
from gpaw_mixers.sweep import judging
from gpaw_mixers.sweep.case import draw
from gpaw_mixers.sweep.running import ScriptJob


def sweep(seed: int, count: int, processes: int, say: Callable[[str], None]) -> int:
    """Return the number of cases with a fault. Each of them is said with its script."""
    seed = checked('sweep', 'seed', seed, whole)
    count = checked('sweep', 'count', count, integer(1, MOST_CASES))
    if world().size > 1:
        raise ValueError('the sweep runs in serial processes: leave out mpiexec')
    cases = [draw(seed, number) for number in range(count)]
    jobs = [ScriptJob(case.script, ours, case.looseness) for case in cases
            for ours in (True, False)]
    tally: Counter[str] = Counter()
    faulty, ratios, steps = 0, [], []
    with (closing(Pool(processes, timed=False)) as pool,
          closing(pool.run(jobs, in_order=True)) as outcomes):
        for case, ours, default in zip(cases, outcomes, outcomes, strict=True):
            remarks = judging.judge(case, ours, default)
            kinds = {remark.kind for remark in remarks}
            tally.update(kinds)
            ratios += [mine.results.iterations / theirs.results.iterations
                       for mine, theirs in zip(ours.runs, default.runs, strict=False)
                       if not case.relaxes]
            if case.relaxes and ours.runs and default.runs:
                steps.append((ours.steps + 1) / (default.steps + 1))
            for remark in remarks:
                say(printable(f'Case {case.name}, run {remark.run}: {remark.kind}: '
                              f'{remark.text}'))
            if kinds.intersection(judging.FAULTS):
                faulty += 1
                say(f'\n{case.script}')
    say(str(Table([f'of {count} cases', 'count'],
                  [[kind, tally[kind]] for kind in judging.KINDS])))
    if ratios:
        say(f"In {len(ratios)} SCF runs, ours took {geometric_mean(ratios):.2f} of the "
            "default's iterations (geometric mean).")
    if steps:
        say(f'In {len(steps)} relaxations, ours visited {geometric_mean(steps):.2f} '
            'times as many geometries.')
    return faulty
