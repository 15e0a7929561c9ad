"""Runs that nothing ails but their own limits and criteria."""

import numpy as np

from gpaw_mixers.diagnostics import advice
from gpaw_mixers.diagnostics.finding import Finding
from gpaw_mixers.system.record import Record
from gpaw_mixers.system.trend import remaining, trend

LONGEST_FORECAST = 1000  # beyond it, a run has as good as stalled
# Iterations. A run that needs no more in all is healthy, and ours would gain little.
HEALTHY = 25
MINIMUM = 'minimum iterations'
# The criteria that a verdict's other evidence covers, and that never hold a run up
JUDGED = ('density', 'eigenstates', 'bands', 'maximum iterations', 'exx')
# A tolerance below this asks for more than rounding leaves.
ROUNDING = 1e-10
# Tolerances that a converged density meets: eV per electron, eV/Å and eV.
REACHABLE = {'energy': 1e-8, 'forces': 1e-5, 'work function': 1e-5}


def is_steady(trace: Record) -> bool:
    return (forecast := trace.forecast()) is not None and forecast <= LONGEST_FORECAST


def steady(trace: Record) -> Finding | None:
    if not is_steady(trace):
        return None
    forecast, ours = trace.forecast() or 0, advice.ours(trace)
    evidence = f'at this rate it needs about {forecast} more iterations'
    limit, certain = advice.higher_limit(trace, forecast), len(trace) >= 8
    if trace.converged is False and trace.iterations + forecast < (trace.maxiter or 0):
        return Finding('cap', f'it ended before its limit of {trace.maxiter}, and '
                       + evidence,
                       "Look for an error or a time limit in the job's output.")
    if ours and (trace.fixed_density or trace.iterations + forecast > HEALTHY):
        return Finding('slow', evidence, f'You could set {limit}, but these from '
                       'gpaw_mixers should need far fewer:', ours, certain)
    return Finding('slow', evidence, 'Raise the limit:', limit, certain)


def capped(trace: Record) -> Finding | None:
    if trace.iteration_cap is None or trace.iterations < trace.iteration_cap:
        return None
    return Finding('cap', f"the criterion 'maximum iterations' ended it after "
                   f'{trace.iteration_cap}, and GPAW calls that converged',
                   'Take it out of convergence, or raise it.')


def _unmet(trace: Record) -> list[str]:
    criteria = trace.convergence or {}
    if trace.unmet is not None:
        names = set(trace.unmet) - set(JUDGED)
        # GPAW looks at the forces only once all else is met.
        return sorted(names - {'forces'} or names)
    # The legacy calculator does not say, so what cannot be the cause is ruled out.
    if (criteria.get(MINIMUM) or 0) > trace.iterations:
        return [MINIMUM]
    names = criteria.keys() - {*JUDGED, MINIMUM}
    # The log prints the energy to 1e-6 eV.
    if np.ptp(trace.series('energy')[-3:]) + 1e-6 < (criteria.get('energy') or 0):
        names.remove('energy')
    return sorted(names)


def other_criterion(trace: Record) -> Finding | None:
    """The density and the states have converged, and the run has still failed."""
    residuals, errors = trace.series('residual'), trace.series('eigensolver')
    if trace.converged is not False or not trace.steps or not (names := _unmet(trace)):
        return None
    for name, values, tolerance in (
            ('density', residuals, trace.tolerance or 1e-6),
            ('eigenstates', errors, trace.eigensolver_tolerance or 4e-8)):
        if name in trace.unmet if trace.unmet is not None else (
                (values > 0).any() and remaining(values, tolerance) != 0):
            return None
    criteria, line = trace.convergence or {}, trend(residuals)
    # More iterations help only as long as the residual falls.
    floor = ROUNDING if line is None or line.steady else np.inf
    looser = {name: REACHABLE[name] for name in names if name in REACHABLE
              and (criteria.get(name) or np.inf) < min(floor, REACHABLE[name])}
    limit = advice.higher_limit(trace, max(
        (criteria.get(MINIMUM) or 0) - trace.iterations, trace.iterations // 2, 10))
    evidence = ('the density and the states have converged, but not '
                + (' and ' if trace.unmet else ' or ').join(map(repr, names)))
    if looser:
        return Finding('criterion', evidence,
                       'That asks for more than the noise allows:',
                       advice.joined(advice.criteria(trace, looser), limit))
    return Finding('criterion', evidence, 'Raise the limit:', limit)
