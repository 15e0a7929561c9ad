"""The package's own systems, beside GPAW's default mixer."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from gpaw_mixers.comparison.job import Job, JobResult
from gpaw_mixers.comparison.results import Comparison, state_difference
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.suites.systems import SUITES, SYSTEMS
from gpaw_mixers.support import figures, storage
from gpaw_mixers.support.settings import unknown
from gpaw_mixers.support.tables import Table, shown

PROTOCOL = {'maxiter': 120, 'convergence': {'density': 1e-6}}


def system_names(names: Sequence[str]) -> list[str]:
    for name in names:
        if name not in SUITES and name not in SYSTEMS:
            raise ValueError(unknown('suite or system', name, [*SUITES, *SYSTEMS]))
    return list(dict.fromkeys(system for name in names
                              for system in SUITES.get(name, [name])))


class Scores:
    """Runs by system and mixer, each beside the default's."""

    def __init__(self, comparison: Comparison) -> None:
        self.runs = {(run.system, run.mixer): run for run in comparison}
        self.systems = list(dict.fromkeys(run.system for run in comparison))
        self.mixers = list(dict.fromkeys(run.mixer for run in comparison))

    def pairs(self, mixer: str) -> list[tuple[JobResult, JobResult]]:
        return [(self.runs[name, mixer], self.runs[name, 'default'])
                for name in self.systems]

    def counts(self) -> Table:
        def cell(run: JobResult, default: JobResult) -> str:
            if not run.converged:
                return 'fails' if run.status == 'unconverged' else run.message
            state = state_difference(run, default)
            # A geometry's first iteration has no residual.
            return (f'{run.iterations:.3g}' + f' ({state})' * bool(state)
                    + f' at {run.residuals.count(None)} geometries'
                    * (run.system in SUITES['relaxations']))

        columns = [[cell(*pair) for pair in self.pairs(mixer)]
                   for mixer in self.mixers]
        return Table(['system', *self.mixers],
                     list(zip(self.systems, *columns, strict=True)))

    def summary(self) -> Table:
        rows = []
        for mixer in self.mixers:
            pairs = self.pairs(mixer)
            both = [(a, b) for a, b in pairs if a.converged and b.converged]
            ratios = [a.iterations / b.iterations for a, b in both]
            cpu = [a.cpu / b.cpu for a, b in both]
            rows.append([
                mixer, f'{sum(a.converged for a, _ in pairs)} of {len(pairs)}',
                shown(geometric_mean(ratios) if both else None, '.3f'),
                shown(max(ratios, default=None), '.2f'),
                shown(geometric_mean(cpu) if both else None, '.2f'),
                *(sum(state_difference(a, b) == state for a, b in both)
                  for state in ('higher', 'lower'))])
        return Table(['mixer', 'converged', 'iteration ratio', 'worst ratio',
                      'CPU ratio', 'higher states', 'lower states'], rows)

    def plot(self, path: Path) -> None:
        figure = figures.new_figure(7, 1.5 + 0.2 * len(self.systems))
        axes = figure.subplots()
        limit = PROTOCOL['maxiter']
        for mixer in self.mixers:
            runs = [run for run, _ in self.pairs(mixer)]
            (line,) = axes.plot(
                [run.iterations if run.converged else float('nan') for run in runs],
                self.systems, 'o', label=figures.literal(mixer))
            failed = [run.system for run in runs if not run.converged]
            axes.plot([limit] * len(failed), failed, 'x', color=line.get_color())
        ticks = [5, 10, 20, 40, 80]
        axes.set(xscale='log', xlabel='iterations (×: not converged)',
                 ylim=(len(self.systems), -1))
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.grid(axis='y', alpha=0.3)
        figure.legend(loc='outside upper center', ncols=2)
        figures.finish(figure, path)


def _file_name(job: Job) -> str:
    return '-'.join([job.name, *re.findall(r'[\w.]+', job.label)])[:200] + '.txt'


def benchmark(names: Sequence[str], mixers: dict[str, Any],
              eigensolvers: dict[str, Any], folder: Path,
              processes: int) -> tuple[Comparison, str]:
    """Run what the folder does not hold yet; write and return the report."""
    jobs: list[Job] = []
    logs = folder / 'logs'
    for name in system_names(names):
        system = SYSTEMS[name]()
        system = replace(system, parameters=system.parameters | PROTOCOL)
        own = [Job(name, system, 'default', {}), *(
            Job(name, system, label, mixer, follows_forces=True
                ).with_eigensolver(*eigensolver)
            for label, mixer in mixers.items() for eigensolver in eigensolvers.items())]
        jobs += {job.label: replace(job, log=str(logs / _file_name(job)))
                 for job in own}.values()
    logs.mkdir(parents=True, exist_ok=True)
    comparison = Runner(folder / 'results.json', processes)(jobs)
    scores = Scores(comparison)
    tables = [scores.counts(), scores.summary()]
    storage.write_text(folder / 'table.md',
                       '\n\n'.join(table.markdown() for table in tables))
    scores.plot(folder / 'iterations.png')
    return comparison, '\n\n'.join(map(str, tables))
