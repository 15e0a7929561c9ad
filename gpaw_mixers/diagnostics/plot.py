"""A picture of a trace."""

from typing import Any

import numpy as np

from gpaw_mixers.scf.record import Record
from gpaw_mixers.support import figures


def draw(trace: Record) -> Any:
    iterations = np.arange(len(trace)) + 1

    def curves(**labels: str) -> dict[str, Any]:
        series = {label: trace.series(name) for name, label in labels.items()}
        return {label: values for label, values in series.items()
                if np.nan_to_num(values).any()}

    panels = {
        'error': curves(residual='residual', magnetic='its magnetic part',
                        eigensolver='eigensolver (eV²)'),
        'dielectric spectrum': curves(mu_max='μ max', mu_min='μ min'),
        'share of long waves': curves(long_wave_share='charge residual'),
        'moment': _moments(trace)}
    panels = {name: each for name, each in panels.items()
              if each or name == 'error'}
    figure = figures.new_figure(7, 1.5 + 1.7 * len(panels))
    grid = figure.subplots(len(panels), sharex=True, squeeze=False,
                           height_ratios=[2] + [1] * (len(panels) - 1))[:, 0]
    for axes, (name, each) in zip(grid, panels.items(), strict=True):
        for label, values in each.items():
            axes.plot(iterations, values, '.-', label=label)
        if name == 'dielectric spectrum':
            axes.set_yscale('symlog')
        elif name == 'error' and each:
            axes.set_yscale('log')
            if trace.tolerance:
                axes.axhline(trace.tolerance, color='grey', linestyle=':')
            marked = [bool(step.events) for step in trace.steps]
            if any(marked):
                axes.plot(iterations[marked], trace.series('residual')[marked],
                          'kx', label='event')
        axes.set_ylabel(name)
        if each:
            axes.legend(fontsize='small')
    grid[0].set_title(figures.literal(trace.mixer))
    grid[-1].set_xlabel('iteration')
    return figure


def _moments(trace: Record) -> dict[str, Any]:
    curves = {}
    if any(step.moment for step in trace.steps):
        curves['total'] = [
            np.nan if not step.moment else step.moment[0]
            if len(step.moment) == 1 else np.linalg.norm(step.moment)
            for step in trace.steps]
    if trace.steps and all(step.moments for step in trace.steps):
        curves['sum of |local|'] = [np.linalg.norm(step.moments, axis=1).sum()
                                    for step in trace.steps]
    return curves
