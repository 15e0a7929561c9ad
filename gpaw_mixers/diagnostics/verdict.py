"""Say what went wrong in a trace, and what to change."""

import html
import math
import textwrap
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from gpaw_mixers.diagnostics import advice, causes, electrode, limits, remarks
from gpaw_mixers.diagnostics.finding import Finding
from gpaw_mixers.diagnostics.measures import as_logged
from gpaw_mixers.support.scales import FAR
from gpaw_mixers.support.tables import printable
from gpaw_mixers.system.record import Record
from gpaw_mixers.system.trend import recent, trend

# Iterations. Healthy runs stand still for a while too, but not for so long: the first
# far from the answer, and the second near it.
FAR_PATIENCE, NEAR_PATIENCE = 20, 40

R = TypeVar('R', bound=Record)


@dataclass(frozen=True, repr=False)
class Diagnosis(Generic[R]):
    """The findings on one SCF run, the likeliest first; none if it is healthy."""

    trace: R
    findings: list[Finding] = field(default_factory=list)
    context: str = ''
    note: str = ''  # no fault, but worth knowing
    run: int = 1    # its place among the file's runs
    runs: int = 1
    converged_runs: int = 0

    @property
    def causes(self) -> list[str]:
        return [finding.cause for finding in self.findings]

    @property
    def failed(self) -> bool:
        """It has reached its limit, or is unfinished and in trouble."""
        return self.trace.converged is False or (
            self.trace.converged is None and bool(self.findings))

    def __str__(self) -> str:
        trace, mixer = as_logged(self.trace), printable(self.trace.mixer)
        if not trace.iterations:
            return f'No run yet with {mixer or "this mixer"}.'
        state = {True: 'Converged in', False: 'Not converged after',
                 None: 'Unfinished after'}[trace.converged]
        summary = f'{state} {trace.iterations} iterations'
        if trace.fixed_density:
            summary += ' at a fixed density'
        elif mixer:
            summary += f' with {mixer}'
        residuals = recent(trace.series('residual'))
        if not trace.converged and len(residuals):
            summary += f'; the residual is {residuals[-1]:.1e}'
        lines = [self.context, summary + '.', *map(str, self.findings), self.note]
        if not self.findings and not self.note:
            forecast = trace.forecast()
            lines.append('No problem found.' + (
                f' About {forecast} more iterations are needed.' if forecast else ''))
        return '\n'.join(filter(None, lines))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f'<pre>{html.escape(str(self))}</pre>'


def _may_finish(trace: Record) -> bool:
    """Whether an unfinished run gives no reason to expect that it fails."""
    for name, tolerance in (('residual', trace.tolerance or 1e-6),
                            ('eigensolver', trace.eigensolver_tolerance or 4e-8)):
        errors = trace.series(name)
        errors = errors[errors > 0]
        if len(errors) and errors[-1] > tolerance:
            break
    else:
        return True
    far = name == 'residual' and recent(errors).min() > FAR
    if len(errors) < (FAR_PATIENCE if far else NEAR_PATIENCE):
        return True
    # By the recent trend, or by the best errors of the two halves
    line, (early, late) = trend(errors), np.array_split(np.log10(errors), 2)
    rate = max(line.rate if line and line.steady else 0.0,
               (early.min() - late.min()) / len(late))
    left = (trace.maxiter or advice.DEFAULT_MAXITER) - trace.iterations
    return bool(late.min() - rate * left < math.log10(tolerance))


def _findings(trace: Record) -> list[Finding | None]:
    if trace.converged:
        return [causes.overlap(trace), causes.collapse(trace), causes.lost_order(trace)]
    in_gpaw = trace.source != 'solve'
    if in_gpaw and (broken := causes.overlap(trace)
                    or causes.broken_hamiltonian(trace)):
        return [broken]
    if potential := electrode.unsettled(trace):
        return [potential]
    if capped := limits.capped(trace):
        return [capped]
    # Early on, the levels that choose the bands to converge still move.
    if trace.lacks_bands and (trace.converged is False or len(trace) >= FAR_PATIENCE):
        return [causes.too_few_bands(trace)]
    lost = causes.lost_states(trace) if in_gpaw else None
    if lost and trace.fixed_density:
        return [lost]
    if criterion := limits.other_criterion(trace):
        return [criterion]
    if trace.converged is None and _may_finish(trace):
        return []
    steady = limits.steady(trace)
    line = trend(trace.series('eigensolver' if trace.fixed_density else 'residual'))
    is_brisk = steady and not lost and line and line.rate > causes.SLOW and (
        trace.forecast() or 0) < 60
    if turning := causes.turning_moments(
            trace, causes.CLEAR_TURN if is_brisk else causes.SLIGHT_TURN):
        return [turning]
    if is_brisk:
        return [steady]
    findings = [steady]
    if in_gpaw and (line is not None or trace.fixed_density) and (
            not advice.minimises_directly(trace)):
        eigensolver = (lost or causes.false_levels(trace)
                       or causes.lagging_eigensolver(trace))
        findings = [causes.too_few_bands(trace), *([eigensolver] if eigensolver else [
            causes.sloshing(trace), causes.magnetic_mode(trace), causes.crossing(trace),
            causes.unstable_symmetry(trace) or causes.soft_mode(trace), steady])]
    found = sorted(filter(None, findings), key=lambda finding: not finding.certain)
    return [*found] or [causes.unknown(trace)]


def judge(trace: R) -> Diagnosis[R]:
    if not trace.iterations:
        return Diagnosis(trace)
    findings = [finding if trace.converged else
                replace(finding, paste=advice.with_room(trace, finding.paste))
                for finding in filter(None, _findings(as_logged(trace)))]
    notes = ([] if any(each.cause in ('order', 'collapse', 'overlap')
                       for each in findings)
             else remarks.remarks(trace))
    return Diagnosis(trace, findings,
                     note='\n'.join(textwrap.fill(note, 79) for note in notes))
