"""Table I and Figures 1 to 6 of Baarman, Eirola and Havu (2011)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from ase.build import bulk, molecule
from ase.units import Ha

from gpaw_mixers.comparison.job import Job, JobResult, System
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.mixers.secant import Broyden2, Pulay
from gpaw_mixers.suites.building import real_space
from gpaw_mixers.suites.papers.common import TODAY, count, jobs_for
from gpaw_mixers.suites.systems import cobalt_trimer, hydrogen_on_aluminium
from gpaw_mixers.support import figures
from gpaw_mixers.support.tables import Table

MAXITER = 150


@dataclass(frozen=True)
class Model:
    """One of the paper's systems."""

    build: Callable[[float], System]
    electrons: int
    coarse: float   # the spacing of the sweeps, in angstrom
    spacing: float  # the paper's
    paper: tuple[object, ...]  # Pulay best, default; Broyden best, default

    def system(self, h: float) -> System:
        """The paper's criteria are totals; today's are per valence electron."""
        system = self.build(h)
        totals = {'density': 1e-4, 'energy': 1e-3 * len(system.atoms),
                  'eigenstates': 1e-9 * Ha**2}
        criteria = {name: total / self.electrons for name, total in totals.items()}
        return replace(system, parameters=system.parameters | {
            'convergence': criteria, 'maxiter': MAXITER})


def _molecule(name: str) -> Callable[[float], System]:
    return lambda h: real_space(molecule(name, vacuum=3), h)


MODELS = {
    'CH4': Model(_molecule('CH4'), 8, 0.25, 0.09, (20, 39, 19, 27)),
    'C60': Model(_molecule('C60'), 240, 0.3, 0.18, (17, 19, 16, 20)),
    'Si': Model(lambda h: real_space(bulk('Si'), h, kpts=(2, 2, 2)), 8,
                0.25, 0.09, (20, 23, 21, 26)),
    'C6H6': Model(_molecule('C6H6'), 30, 0.27, 0.18, (19, 25, 19, 36)),
    'H on Al': Model(hydrogen_on_aluminium, 19, 0.35, 0.25, (153, 'fails', 30, 44)),
    'Co3': Model(cobalt_trimer, 27, 0.25, 0.15, ('fails', 'fails', 134, 205))}

# A sweep of C60 would take hours even on the coarse grid.
BORROWED_SWEEPS = {'C60': 'C6H6'}
# Runs that fail are not cut short, so this sweep takes two settings in seven.
THIN_SWEEPS = {'Co3'}


def pulay(m: int = 3, beta: float = 0.25) -> tuple[str, Any]:
    """The paper's m counts densities, so there are m - 1 steps between them."""
    return f'm={m} β={beta}', Pulay(m - 1, beta, spin='separate', metric='plain')


def broyden(m: int = 10, beta: float = 0.8, sigma: float = 0.25) -> tuple[str, Any]:
    return f'm={m} β={beta} σ={sigma:g}', Broyden2(m, beta, sigma, metric='plain')


SWEEPS: dict[Callable[..., tuple[str, Any]], list[tuple[float, ...]]] = {
    pulay: list(product([3, 5, 10], [0.05, 0.1, 0.25, 0.5, 0.8, 1.0])),
    broyden: list(product([3, 5, 10], [0.25, 0.5, 0.8, 1.0],
                          [0.16, 0.25, 0.5, 0.8, 1.0]))}


def sweep(run_all: Runner, name: str, family: Any,
          quick: bool) -> tuple[tuple[str, Any], JobResult]:
    """Find the best setting on the coarse grid.

    Settings run in rounds, each stopped at the best count of the earlier ones.
    """
    model = MODELS[name]
    settings = dict(family(*values) for values in SWEEPS[family][::-1])
    labels = list(settings)[::7 if quick else 1]
    runs: list[JobResult] = []
    rest = [] if name in THIN_SWEEPS else labels
    for batch in ([family()[0]], labels[::7], labels[3::7], rest):
        limit = min((int(run.iterations) for run in runs if run.converged),
                    default=MAXITER)
        done = {run.mixer for run in runs}
        runs += run_all(jobs_for(
            name, model.system(model.coarse),
            {label: settings[label] for label in batch if label not in done},
            maxiter=limit), f'{name} sweep').runs
    best = min(runs, key=lambda run: (not run.converged, run.iterations))
    return (best.mixer, settings[best.mixer]), best


def table_jobs(name: str, best: dict[tuple[str, Any], Any], quick: bool) -> list[Job]:
    model = MODELS[name]
    system = model.system(model.coarse if quick else model.spacing)
    swept = BORROWED_SWEEPS.get(name, name)
    mixers = [best[swept, pulay][0], pulay(), best[swept, broyden][0], broyden(),
              *TODAY.items()]
    return [job for mixer in mixers for job in jobs_for(name, system, dict([mixer]))]


def figure_jobs(quick: bool) -> dict[int, list[Job]]:
    def on(name: str, mixers: list[tuple[str, Any]]) -> list[Job]:
        return jobs_for(name, MODELS[name].system(MODELS[name].coarse), dict(mixers))

    jobs = {1: on('CH4', [pulay(5, beta) for beta in (0.05, 0.1, 0.25, 0.5, 1.0)]),
            2: on('CH4', [broyden(5, beta, 0.9) for beta in (0.25, 0.5, 0.8, 1.0)])}
    if not quick:
        jobs[3] = jobs[5] = on('Co3', [pulay(5, beta) for beta in (0.05, 0.25)])
        for number, m in ((4, 10), (6, 5)):
            jobs[number] = on('Co3', [broyden(m, beta, beta / 5)
                                      for beta in (0.5, 1.0)])
    return jobs


def _draw(number: int, runs: Comparison, folder: Path) -> None:
    figure = runs.plot()
    (axes,) = figure.axes
    if number >= 5:
        axes.clear()
        last = min(run.energies[-1] or 0.0 for run in runs if run.energies)
        for run in runs:
            axes.plot(range(1, len(run.energies) + 1), run.energies, label=run.mixer)
        axes.set(xlabel='iteration', ylabel='energy (eV)',
                 ylim=(last - 0.3, last + 0.5))
        axes.legend()
    method = 'Pulay' if number % 2 else 'Broyden'
    axes.set_title(f'Figure {number}: {runs[0].system}, {method}')
    figures.finish(figure, folder / f'figure-{number}.png')


def reproduce(run_all: Runner, folder: Path, quick: bool) -> dict[str, Table]:
    names = ['CH4'] if quick else list(MODELS)
    swept = [name for name in names if name not in BORROWED_SWEEPS]
    best = {(name, family): sweep(run_all, name, family, quick)
            for name in swept for family in SWEEPS}
    for number, jobs in figure_jobs(quick).items():
        _draw(number, run_all(jobs, f'Figure {number}'), folder)

    runs = run_all([job for name in names for job in table_jobs(name, best, quick)],
                   'Table I')
    rows = []
    for name in names:
        model = MODELS[name]
        own = [run for run in runs if run.system == name]
        rows.append([name, model.coarse if quick else model.spacing, *(
            count(run, own[-2], paper) for run, paper
            in zip(own, [*model.paper, None, None], strict=True))])
    return {
        "Table I: iterations, with the paper's in brackets": Table(
            ['system', 'h (Å)', 'Pulay best', 'Pulay default', 'Broyden best',
             'Broyden default', *TODAY], rows),
        'The best settings of the sweeps, and their iterations there': Table(
            ['system', 'h (Å)', 'Pulay', 'Broyden'],
            [[name, MODELS[name].coarse,
              *(f'{run.mixer}: {count(run)}' if run.converged else 'all fail'
                for family in SWEEPS for run in [best[name, family][1]])]
             for name in swept])}
