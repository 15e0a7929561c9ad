"""Say what went wrong in a trace, and what to change."""

import html
import math
import textwrap
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from gpaw_mixers.scf.record import Record
from gpaw_mixers.scf.trend import recent, remaining, trend

SLOW = 0.1  # decades an iteration; healthy runs gain three times as much
AUTO = 'mixer=Auto()'

R = TypeVar('R', bound=Record)


@dataclass(frozen=True)
class Finding:
    cause: str     # a key of TITLES
    evidence: str
    advice: str
    paste: str = ''        # an argument for GPAW(...)
    certain: bool = True   # False where the evidence is thin

    def __str__(self) -> str:
        title = TITLES[self.cause]
        if not self.certain:
            title = f'Perhaps {title} (the evidence is thin)'
        text = f'{title[0].upper()}{title[1:]}: {self.evidence}. {self.advice}'
        return textwrap.fill(text, 79) + (f'\n    {self.paste}' if self.paste else '')


TITLES = {'sloshing': 'charge sloshing',
          'magnetic': 'a soft or unstable magnetic mode',
          'crossing': 'levels crossing at the Fermi energy',
          'eigensolver': 'the eigensolver limits the convergence',
          'bands': 'too few bands',
          'slow': 'slow but steady',
          'order': 'the initial magnetic order was lost',
          'unknown': 'no clear cause'}


@dataclass(frozen=True, repr=False)
class Diagnosis(Generic[R]):
    """The findings on one SCF run, the likeliest first; none if it is healthy."""

    trace: R
    findings: list[Finding] = field(default_factory=list)
    context: str = ''

    @property
    def causes(self) -> list[str]:
        return [finding.cause for finding in self.findings]

    def __str__(self) -> str:
        trace = self.trace
        if not trace.iterations:
            return f'No run yet with {trace.mixer or "this mixer"}.'
        state = {True: 'Converged in', False: 'Not converged after',
                 None: 'Unfinished after'}[trace.converged]
        summary = f'{state} {trace.iterations} iterations'
        if trace.mixer:
            summary += f' with {trace.mixer}'
        residuals = recent(trace.series('residual'))
        if not trace.converged and len(residuals):
            summary += f'; the residual is {residuals[-1]:.1e}'
        lines = [self.context, summary + '.', *map(str, self.findings)]
        if not self.findings:
            forecast = trace.forecast()
            lines.append('No problem found.' + (
                f' About {forecast} more iterations are needed.' if forecast else ''))
        return '\n'.join(filter(None, lines))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre>{html.escape(str(self))}</pre>'


def _typical(trace: Record, name: str) -> float:
    """The recent median, or NaN, with which every comparison is false."""
    values = recent(trace.series(name))
    return float(np.median(values)) if len(values) else math.nan


def _switch(trace: Record, otherwise: str, paste: str = '') -> tuple[str, str]:
    """Advice: Auto, unless it is in use with all its parts."""
    if trace.mixer == 'Auto()':
        return otherwise, paste
    return 'Use Auto from gpaw_mixers, which is made for this:', AUTO


def _too_few_bands(trace: Record) -> Finding | None:
    if trace.lacks_bands:
        evidence = 'the bands to converge reach beyond those calculated'
    elif (top := _typical(trace, 'top_occupation')) > 0.01:
        evidence = f'the highest band is {top:.0%} occupied'
    else:
        return None
    # An insulator needs no empty band, so a full one proves little.
    full = not trace.lacks_bands and _typical(trace, 'top_occupation') > 0.999
    return Finding('bands', evidence, 'Calculate more bands, for instance:',
                   "nbands='200%'", certain=not full)


def _eigensolver(trace: Record) -> Finding | None:
    errors, residuals = trace.series('eigensolver'), trace.series('residual')
    error, residual = _typical(trace, 'eigensolver'), _typical(trace, 'residual')
    tolerance = trace.eigensolver_tolerance or 4e-8
    line = trend(errors)
    if (line is None or line.rate > 2 * SLOW or remaining(errors, tolerance) == 0
            # Moving potentials keep its error up: then it is not the cause.
            or residual > max(min(0.02 * error**0.5, 1e-3), trace.tolerance or 0.0)):
        return None
    done = remaining(residuals, trace.tolerance or 1e-6) == 0
    return Finding(
        'eigensolver',
        f'its error stays near {error:.0e} eV², and the density '
        + ('has converged' if done else 'can only follow it'),
        'No mixer can help. Give it more steps, and keep a few bands above '
        'those that must converge:', "eigensolver={'name': 'ppcg', 'niter': 5}")


def _sloshing(trace: Record) -> Finding | None:
    share = _typical(trace, 'long_wave_share')
    advice = _switch(trace, 'Screen more strongly:',
                     'mixer=Auto(preconditioner=Kerker())')
    if share > 0.3 and not _typical(trace, 'magnetic') > _typical(trace, 'charge'):
        spectrum = trace.spectrum()
        return Finding('sloshing', f'{share:.0%} of the charge residual is in long '
                       'waves' + (f', and μ_max is about {spectrum[1]:.0f}'
                                  if spectrum else ''), *advice)
    if math.isnan(share) and (trace.cell_length or 0) > 15:
        energies = recent(trace.series('energy'))
        swing = np.ptp(energies) if len(energies) else 0.0
        if swing > 1 or not _moment_range(trace) > 0.05:
            return Finding('sloshing', f'the cell is {trace.cell_length:.0f} Å long, '
                           f'and the energy swings by {swing:.2g} eV', *advice,
                           certain=bool(swing > 10))
    return None


def _moment_range(trace: Record) -> float:
    sizes = recent(np.array([np.linalg.norm(step.moment) for step in trace.steps
                             if step.moment]))
    return float(np.ptp(sizes)) if len(sizes) else math.nan


def _magnetic(trace: Record) -> Finding | None:
    magnetic, charge = _typical(trace, 'magnetic'), _typical(trace, 'charge')
    advice = _switch(
        trace, 'Start from moments nearer to those expected, or fix the total:',
        "occupations={'name': 'fermi-dirac', 'width': 0.1, 'fixmagmom': True}")
    mu_min = _typical(trace, 'mu_min')
    if magnetic > 1.2 * charge and not mu_min > 0.5:
        return Finding(
            'magnetic', f'{magnetic / (magnetic + charge):.0%} of the residual is '
            f'magnetisation, and μ_min is about {mu_min:.2f}', *advice)
    if math.isnan(magnetic) and (spread := _moment_range(trace)) > 0.01:
        return Finding('magnetic', f'the total moment still wanders by {spread:.2f}',
                       *advice, certain=False)
    return None


def _crossing(trace: Record) -> Finding | None:
    residual = _typical(trace, 'residual')
    if (not residual > 1e-3 or (trace.k_points or 1) > 1 or _steady(trace)
            or _typical(trace, 'long_wave_share') > 0.3):
        return None
    advice = 'Smear the occupations more; you can lower the width afterwards'
    paste = "occupations={'name': 'fermi-dirac', 'width': 0.2}"
    if trace.mixer != 'Auto()':
        advice, paste = advice + '. Auto helps too', f'{paste}, {AUTO}'
    gaps = recent(trace.series('gap'))
    # Levels that trade whole electrons push each other far apart.
    if len(gaps) and (gaps.min() < 1 or _typical(trace, 'mu_max') > 10):
        return Finding('crossing', f'the residual stays near {residual:.0e}, and the '
                       f'gap moves between {gaps.min():.2f} and {gaps.max():.2f} eV',
                       advice + ':', paste)
    if not len(gaps) and trace.k_points == 1:
        return Finding('crossing', f'the residual stays near {residual:.0e}, with '
                       'a single k-point', advice + ':', paste, certain=False)
    return None


def _steady(trace: Record) -> Finding | None:
    forecast = trace.forecast()
    if forecast is None or forecast > 2000:
        return None
    # Convergence often slows towards the end.
    maxiter = 10 * math.ceil((trace.iterations + 2 * forecast + 5) / 10)
    return Finding('slow', f'at this rate it needs about {forecast} more iterations',
                   'Raise the limit:', f'maxiter={maxiter}', certain=len(trace) >= 8)


def _lost_order(trace: Record) -> Finding | None:
    if not trace.initial_moments or not trace.steps:
        return None
    start, last = np.array(trace.initial_moments), trace.steps[-1]
    sizes = np.linalg.norm(start, axis=1)
    if np.shape(last.moments) != start.shape or sizes.max() < 0.05:
        return None
    # Small initial moments beside large ones are seeds, not an order.
    main = sizes > 0.5 * sizes.max()
    start, end = start[main], np.array(last.moments)[main]
    left = np.linalg.norm(end, axis=1)
    if left.max() < min(0.05, 0.1 * sizes.max()):
        evidence = f'the moments fell from up to {sizes.max():.2f} to {left.max():.2f}'
    elif ((start @ start.T) * (end @ end.T)
          < -0.01 * (sizes.max() * left.max())**2).any():
        evidence = 'moments have turned over against each other'
    else:
        return None
    advice, paste = _switch(trace, 'Try larger initial moments.')
    return Finding('order', evidence, 'That may be the true ground state, or a '
                   f'saddle point; compare the energies. {advice}', paste)


def _unknown(trace: Record) -> Finding:
    if len(trace) < 4:
        return Finding('unknown', 'there are too few iterations to tell',
                       'Let it run longer.')
    evidence = 'the residual does not fall steadily'
    if spectrum := trace.spectrum():
        evidence += '; μ lies between about {:.2g} and {:.2g}'.format(*spectrum)
    if trace.mixer == 'Auto()':
        return Finding('unknown', evidence,
                       'Check the structure, the smearing and the initial moments.')
    return Finding('unknown', evidence, 'Try Auto from gpaw_mixers:', AUTO)


def judge(trace: R) -> Diagnosis[R]:
    if not trace.iterations:
        return Diagnosis(trace)
    if trace.converged:
        return Diagnosis(trace, list(filter(None, [_lost_order(trace)])))
    if trace.lacks_bands:
        return Diagnosis(trace, list(filter(None, [_too_few_bands(trace)])))
    steady = _steady(trace)
    line = trend(trace.series('residual'))
    brisk = steady is not None and line is not None and line.rate > SLOW and (
        trace.forecast() or 0) < 60
    if trace.converged is None and brisk:
        return Diagnosis(trace)
    findings: list[Finding] = []
    if not brisk and line is not None and trace.source != 'solve':
        eigensolver = _eigensolver(trace)
        others = ([] if eigensolver else
                  [_sloshing(trace), _magnetic(trace), _crossing(trace)])
        findings = sorted(filter(None, [_too_few_bands(trace), eigensolver, *others]),
                          key=lambda finding: not finding.certain)
    if steady:
        findings.append(steady)
    return Diagnosis(trace, findings or [_unknown(trace)])
