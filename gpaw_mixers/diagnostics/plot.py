"""A picture of a trace."""

from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support import figures
from gpaw_mixers.system.record import Record

ERROR, ENERGY, SPECTRUM = 'error', '|E − last E| (eV)', 'dielectric spectrum'
# A curve that stays below these is rounding noise: an error, and any other.
FAINT_ERROR, FAINT = 1e-12, 1e-3


def _panels(trace: Record) -> dict[str, dict[str, Array]]:
    def curves(**labels: str) -> dict[str, Array]:
        return {label: trace.series(name) for name, label in labels.items()}

    energies = trace.series('energy')
    known = energies[np.isfinite(energies)]
    panels = {
        ERROR: curves(residual='density', magnetic='its magnetic part',
                      eigensolver='eigenstates (eV²)'),
        ENERGY: {f'last: {known[-1]:.5f} eV': abs(energies - known[-1])}
        if len(known) else {},
        SPECTRUM: curves(mu_max='μ max', mu_min='μ min'),
        'share of long waves': curves(long_wave_share='charge residual'),
        'potential (V)': curves(potential='electrode'),
        'excess electrons': curves(excess='electrode'),
        'moment (μB)': _moments(trace)}
    panels = {name: {label: values for label, values in each.items() if (
        abs(values) > (FAINT_ERROR if name in (ERROR, ENERGY) else FAINT)).any()}
              for name, each in panels.items()}
    return {name: each for name, each in panels.items() if each or name == ERROR}


def draw(trace: Record) -> Any:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    iterations, panels = np.arange(len(trace)) + 1, _panels(trace)
    figure = figures.new_figure(7, 1.5 + 1.7 * len(panels))
    grid = figure.subplots(len(panels), sharex=True, squeeze=False,
                           height_ratios=[2] + [1] * (len(panels) - 1))[:, 0]
    for axes, (name, each) in zip(grid, panels.items(), strict=True):
        logarithmic = bool(each) and name in (ERROR, ENERGY)
        for label, values in each.items():
            axes.plot(iterations, np.where(values > 0, values, np.nan)
                      if logarithmic else values, '.-', label=label)
        if logarithmic:
            axes.set_yscale('log')
            axes.yaxis.set_major_locator(LogLocator(numticks=8 if name == ERROR else 5))
            axes.yaxis.set_minor_locator(NullLocator())
        else:
            axes.yaxis.set_major_locator(MaxNLocator(4))
            axes.ticklabel_format(axis='y', useOffset=False)
        if name == ERROR and each:
            _mark(axes, trace, iterations)
        axes.set_ylabel(name)
        if each:
            axes.legend(fontsize='small')
    grid[0].set_title(figures.literal(trace.mixer), wrap=True)
    grid[-1].set_xlabel('iteration')
    grid[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _mark(axes: Any, trace: Record, iterations: Array) -> None:
    tolerance = trace.eigensolver_tolerance if trace.fixed_density else trace.tolerance
    if tolerance and np.isfinite(tolerance):
        axes.axhline(tolerance, color='grey', linestyle=':',
                     label=f'tolerance, {tolerance:g}')
    if any(marked := [bool(step.events) for step in trace.steps]):
        axes.plot(iterations[marked], trace.series('residual')[marked], 'kx',
                  label='event')


def _moments(trace: Record) -> dict[str, Array]:
    curves = {'total': np.array([
        np.nan if not step.moment else step.moment[0] if len(step.moment) == 1
        else np.linalg.norm(step.moment) for step in trace.steps])}
    if trace.steps and all(step.moments for step in trace.steps):
        curves['sum of |local|'] = np.array(
            [np.linalg.norm(step.moments, axis=1).sum() for step in trace.steps])
    return curves
