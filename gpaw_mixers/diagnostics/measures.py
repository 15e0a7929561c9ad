"""What a verdict rests on, in a form that a log keeps whole.

GPAW's log rounds its numbers, and lacks what only a mixer sees. So a verdict takes a
trace's numbers rounded in the same way, and a run that fails adds the rest to its log.
"""

import math
import re
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gpaw_mixers.methods.order import NO_MOMENT, meant
from gpaw_mixers.system.record import Record, Step
from gpaw_mixers.system.trend import recent

HEADING = 'measured:'
MEDIANS = ('long_wave_share', 'charge', 'magnetic', 'mu_min', 'mu_max',
           'top_occupation')
ENTRY = re.compile(rf'\b({"|".join(MEDIANS)}|least_gap|largest_gap|turn)='
                   r'(-?\d{1,9}\.?\d*(?:e[-+]\d\d)?)')

R = TypeVar('R', bound=Record)


def typical(trace: Record, name: str) -> float:
    """The recent median, or NaN, with which every comparison is false."""
    if isinstance(value := (trace.measures or {}).get(name), int | float):
        return value
    values = recent(trace.series(name)) if hasattr(Step, name) else ()
    return float(np.median(values)) if len(values) else math.nan


def turn_of(trace: Record) -> float:
    """Degrees: the most that a non-collinear moment has turned from its start."""
    start = np.array(trace.initial_moments)
    last = trace.steps[-1] if trace.steps else None
    if not (trace.spin_orbit and last and start.shape[1:] == (3,)):
        return math.nan
    if np.shape(last.moments) == start.shape:
        own = meant(np.linalg.norm(start, axis=1))
        start, end = start[own], np.array(last.moments)[own]
    else:  # a log of a run that failed has the total alone
        start = start.sum(axis=0, keepdims=True)
        end = np.array([last.moment or 3 * [0]])
    magnetic = np.linalg.norm([start, end], axis=2).min(axis=0) > NO_MOMENT
    angles = np.arctan2(np.linalg.norm(np.cross(start, end), axis=1),
                        (start * end).sum(axis=1))[magnetic]
    return float(np.degrees(angles.max())) if len(angles) else math.nan


def _measures(trace: Record) -> dict[str, float]:
    found = {name: typical(trace, name) for name in MEDIANS} | {'turn': turn_of(trace)}
    if len(gaps := recent(trace.series('gap'))) > 1:  # a log has only the last one
        found |= {'least_gap': gaps.min(), 'largest_gap': gaps.max()}
    return {name: float(f'{value:.4g}') for name, value in found.items()
            if math.isfinite(value)}


def line_of(trace: Record) -> str:
    """For the log; nothing if nothing was measured."""
    entries = [f'{name}={value:.4g}' for name, value in _measures(trace).items()]
    return ' '.join([HEADING, *entries]) if entries else ''


def from_line(line: str) -> dict[str, float]:
    return {name: float(value) for name, value in ENTRY.findall(line)}


def _printed(error: float | None) -> float | None:
    return 10**round(math.log10(error), 2) if error and error < math.inf else None


def as_logged(trace: R) -> R:
    """A calculator's trace, with the numbers that its log gives back."""
    if trace.source != 'gpaw':
        return trace
    return replace(trace, measures=_measures(trace), steps=[
        replace(step, residual=_printed(step.residual),
                eigensolver=_printed(step.eigensolver),
                energy=step.energy and round(step.energy, 6)) for step in trace.steps])
