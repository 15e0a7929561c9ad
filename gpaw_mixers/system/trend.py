"""The recent trend of a falling error."""

import math
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.scales import PATIENCE


@dataclass
class Trend:
    """A straight line through the logarithms of the recent errors."""

    rate: float     # decades gained per iteration
    scatter: float  # decades about the line
    level: float    # log10 of the error now, on the line
    steady: bool    # the fall stands out from the scatter


def recent(values: Array) -> Array:
    """The later half of the known values, but no fewer than six."""
    known = values[np.isfinite(values)]
    return known[-max(6, min(len(known) // 2, 60)):]


def trend(errors: Array) -> Trend | None:
    logs = np.log10(recent(errors[errors > 0]))
    if len(logs) < 4:
        return None
    steps = np.arange(1 - len(logs), 1)
    slope, level = np.polyfit(steps, logs, 1)
    scatter = float(np.std(logs - level - slope * steps))
    gain = -slope * (len(logs) - 1)
    return Trend(float(-slope), scatter, float(level),
                 bool(gain > max(3 * scatter, 0.02)))


def remaining(errors: Array, tolerance: float) -> int | None:
    """The iterations until the tolerance is met; None without a steady fall."""
    known = errors[np.isfinite(errors)]
    if len(known) and known[-1] <= tolerance:
        return 0
    line = trend(errors)
    if line is None or not line.steady:
        return None
    return max(math.ceil((line.level - math.log10(tolerance)) / line.rate), 1)


def has_stalled(points: list[tuple[float, float]]) -> bool:
    """From residuals and energies: the first have not halved, nor the others fallen."""
    if len(points) < 2 * PATIENCE:
        return False
    earlier, later = np.split(np.array(points[-2 * PATIENCE:]), 2)
    residual, energy = np.median(later, axis=0)
    recovered = later[-1, 0] < earlier[:, 0].min() / 2  # it has just found its way
    return bool(residual > np.median(earlier[:, 0]) / 2 and not recovered
                and energy >= np.quantile(earlier[:, 1], 0.25))
