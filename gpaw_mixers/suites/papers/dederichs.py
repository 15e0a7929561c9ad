"""The rates that Dederichs and Zeller (1983) predict, beside measured ones."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase.build import bulk

from gpaw_mixers import models
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.fixed_point import solve
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.classical import (Aitken, Chebyshev, Cycles, Linear,
                                          TwoPointAnderson)
from gpaw_mixers.suites.building import plane_waves
from gpaw_mixers.suites.papers.common import TODAY, count, jobs_for
from gpaw_mixers.support import figures
from gpaw_mixers.support.tables import Table, shown


@dataclass(frozen=True)
class ManganeseInCopper:
    """A linear map with the paper's spectrum: 85.4, and the rest below 85.4/15."""

    start = np.ones(20)

    def eigenvalues(self, x: Array) -> Array:
        return np.append(np.linspace(1.2, 5.5, 19), 85.4)

    def __call__(self, x: Array) -> Array:
        return x - self.eigenvalues(x) * x


MODELS: dict[str, Any] = {
    '3d impurity': models.Impurity(), 'Stoner': models.Stoner(),
    'magnetic impurity': models.MagneticImpurity(),
    'two-atom alloy': models.TwoAtomAlloy(), 'Mn in Cu': ManganeseInCopper()}


def _schemes(model: Any, x: Array) -> dict[str, tuple[Any, float | None]]:
    """Each scheme, with the factor by which it should shrink the error a step."""
    mu = model.eigenvalues(x)
    low, high = float(mu.min()), float(mu.max())

    def linear(step: float) -> tuple[Any, float]:
        return Linear(step), float(abs(1 - step * mu).max())

    if len(mu) == 1:
        return {'linear, α = 0.2/μ': linear(0.2 / high),
                'linear, α = 1.9/μ': linear(1.9 / high),
                'Aitken': (Aitken(0.2 / high), None),
                'two-point Anderson': (TwoPointAnderson(0.2 / high), None),
                'Auto': (Auto(), None)}
    long_step = 30 / high if len(mu) > 2 else 1 / low
    root = (high / low)**0.5
    schemes: dict[str, tuple[Any, float | None]] = {
        'linear, α = 1/μ_max': linear(1 / high),
        'linear, best α': linear(2 / (low + high)),
        'Aitken': (Aitken(1 / high), None),
        'two-point Anderson': (TwoPointAnderson(1 / high), None),
        'cycles': (Cycles(1 / long_step, high), float(
            abs((1 - mu / high) * (1 - long_step * mu)).max()**0.5)),
        'Chebyshev': (Chebyshev(low, high), (root - 1) / (root + 1)),
        'Auto': (Auto(), None)}
    if isinstance(model, models.MagneticImpurity):
        schemes['linear, α_m = 1'] = Linear(1 / high, magnetic_step=1.0), 1 - low
    return schemes


def _model_table(folder: Path) -> Table:
    figure = figures.new_figure(11, 7)
    panels = figure.subplots(2, 3).ravel()
    panels[-1].remove()
    rows = []
    for axes, (name, model) in zip(panels, MODELS.items(), strict=False):
        exact = solve(model, model.start, Auto(), tol=1e-12).x
        for label, (mixer, predicted) in _schemes(model, exact).items():
            # The predictions are linear, so the start is near the solution.
            start = exact + 1e-4 * np.cos(np.arange(len(exact)))
            result = solve(model, start, mixer, tol=1e-10, maxiter=5000)
            residuals = result.residuals
            span = max((len(residuals) - 1) // 4 * 2, 1)
            rate = (residuals[-1] / residuals[-1 - span])**(1 / span)
            rows.append([name, label,
                         result.evaluations if result.converged else 'fails',
                         shown(rate if predicted is not None else None, '.3f'),
                         shown(predicted, '.3f')])
            axes.semilogy(residuals[:100], label=label)
        axes.set(title=name, xlabel='evaluation', ylabel='residual', ylim=(1e-11, 1))
        axes.legend(fontsize='x-small')
    figures.finish(figure, folder / 'models.png')
    return Table(['model', 'scheme', 'evaluations', 'measured rate', 'predicted'],
                 rows)


def _gpaw_table(run_all: Runner, folder: Path) -> Table:
    atoms = bulk('Cu', cubic=True)
    atoms.symbols[0] = 'Mn'
    system = plane_waves(atoms, 300, xc='LDA', kpts=(2, 2, 2), smearing=0.2,
                         maxiter=150, convergence={'density': 1e-5})
    mixers = {
        'linear, density': Linear(0.1),
        'linear, potential': Linear(0.1, quantity='potential'),
        'Harris, α_xc = 3 α': Linear(0.1, quantity='potential', xc_step=0.3),
        'Aitken': Aitken(), 'two-point Anderson': TwoPointAnderson(),
        'cycles': Cycles(), 'Chebyshev': Chebyshev()}
    runs = run_all(jobs_for('Cu3Mn', system, mixers | TODAY), 'Cu3Mn')
    runs.plot(folder / 'cu3mn.png')
    return Table(['scheme', 'iterations'],
                 [[run.mixer, count(run, runs['GPAW default'])] for run in runs])


def reproduce(run_all: Runner, folder: Path, quick: bool) -> dict[str, Table]:
    tables = {'The models: the error falls by the rate at each evaluation':
              _model_table(folder)}
    if not quick:
        tables['Non-magnetic Cu3Mn in GPAW'] = _gpaw_table(run_all, folder)
    return tables
