"""Run a mixer on any fixed-point map."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from gpaw_mixers.diagnostics.trace import Trace
from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.space import Array, Space
from gpaw_mixers.linalg.spectrum import EXACT_LIMIT
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.support.settings import checked, count, number
from gpaw_mixers.system.record import Step

# A residual has truly fallen if rounding hides less than this share of it.
RESOLVED = 1e-3


@dataclass
class Solution:
    """The end of ``solve``. ``x`` is the last input, with ``residuals[-1]``."""

    x: Array
    converged: bool
    evaluations: int
    residuals: list[float]
    trace: Trace = field(repr=False)


class _Packing:
    """Arrays of any shape, real or complex, as flat real vectors."""

    def __init__(self, start: Array, first_output: Array) -> None:
        self.shape = start.shape
        self.complex = np.iscomplexobj(start) or np.iscomplexobj(first_output)
        self.dtype = complex if self.complex else float

    def flat(self, array: Array) -> Array:
        if array.shape != self.shape:
            raise ValueError(f'solve: g returned shape {array.shape} '
                             f'for an input of shape {self.shape}')
        if np.iscomplexobj(array) and not self.complex:
            raise ValueError('solve: g turned complex on the way; '
                             'start from a complex x0')
        return np.ascontiguousarray(array, self.dtype).reshape(-1).view(float)

    def shaped(self, vector: Array) -> Array:
        return vector.view(self.dtype).reshape(self.shape).copy()

    def spread(self, name: str, values: ArrayLike) -> Array:
        try:
            each = np.broadcast_to(values, self.shape).ravel()
        except ValueError:
            raise ValueError(f'solve: {name} has shape {np.shape(values)}, '
                             f'but x0 has shape {self.shape}') from None
        return np.repeat(each, 1 + self.complex)


def _numbers(name: str, value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in 'biufc':
        raise TypeError(f'solve: {name} must be an array of numbers, '
                        f'not {type(value).__name__} of {array.dtype}')
    return array


def _metric_and_scales(plan: Plan, packing: _Packing, weights: ArrayLike | None,
                       magnetic: ArrayLike | None) -> tuple[Any, Any]:
    metric = None if weights is None else packing.spread('weights', weights)
    if metric is not None and not (np.isfinite(metric) & (metric > 0)).all():
        raise ValueError('solve: weights must be finite and > 0')
    if magnetic is None:
        return metric, 1.0
    by_part, scales = plan.weights_and_scales(packing.spread('magnetic', magnetic))
    return by_part if metric is None else by_part * metric, scales


def _ran_away(distance: Array, largest_residual: Array, tol: float) -> bool:
    """Has an entry gone so far that g(x) = x holds by rounding alone?"""
    rounding = np.finfo(float).eps * abs(distance)
    return bool((rounding > np.maximum(tol, RESOLVED * largest_residual)).any())


def solve(g: Callable[[Array], ArrayLike], x0: ArrayLike, mixer: Mixer,
          tol: float = 1e-8, maxiter: int = 200, *,
          weights: ArrayLike | None = None,
          magnetic: ArrayLike | None = None) -> Solution:
    """Find x = g(x) for a map on NumPy arrays.

    The result has ``x``, ``converged``, ``evaluations``, ``residuals`` and ``trace``.
    It has not converged if ``x`` ran so far that g(x) = x by rounding alone. A NaN
    from ``g`` raises ``FloatingPointError``.

    Args:
        g: The map.
        x0: The start: real or complex, of any shape. It is never changed.
        mixer: One of ours. There is no grid, so its preconditioner and the long-wave
            metric do not apply, and it may not set ``spin`` or ``quantity``.
        tol: Absolute, on the Euclidean norm of g(x) - x.
        maxiter: The most evaluations of ``g``.
        weights: A diagonal metric for the mixer.
        magnetic: It marks the entries that take ``magnetic_step`` and
            ``magnetic_weight``. The default is ``g.magnetic``, if there is one.
    """
    if not isinstance(mixer, Mixer):
        raise TypeError(
            f'solve: mixer must be a mixer such as Broyden2(), not {mixer!r}')
    tol = checked('solve', 'tol', tol, number(closed=True))
    maxiter = checked('solve', 'maxiter', maxiter, count)
    start = _numbers('x0', x0)
    if not np.isfinite(start).all():
        raise ValueError('solve: x0 holds NaN or infinity')
    for name, part in (('preconditioner', mixer.preconditioner),
                       ('metric_weight', 'the long-wave metric')):
        if getattr(mixer, name) != getattr(type(mixer), name):
            warnings.warn(f'solve has no grid, so it runs without {part}', stacklevel=2)
    for name in ('spin', 'quantity'):
        if getattr(mixer, name) != getattr(Mixer, name):
            raise ValueError(f'solve mixes one plain array, so it cannot take '
                             f'{name}={getattr(mixer, name)!r}: leave {name} out')
    plan = mixer._plan()
    plan.require_memory(Space(start.size * (1 + np.iscomplexobj(start))))

    output = _numbers('g(x)', g(start.astype(np.result_type(start, float))))
    packing = _Packing(start, output)
    x = packing.flat(start)
    metric, scales = _metric_and_scales(
        plan, packing, weights,
        getattr(g, 'magnetic', None) if magnetic is None else magnetic)
    method = mixer._method_for_any_map(History(Space(x.size, metric), plan.history))
    trace = Trace(repr(mixer), tolerance=tol, maxiter=maxiter, source='solve')
    residuals: list[float] = []
    largest = np.zeros_like(x)  # of each entry's residuals
    while True:
        f = packing.flat(output) - x
        del output
        if not np.isfinite(f).all():
            raise FloatingPointError(f'solve: g returned NaN or infinity at '
                                     f'evaluation {len(residuals) + 1}')
        residuals.append(float(norm(f, check_finite=False)) if f.size else 0.0)
        trace.steps.append(Step(residual=residuals[-1]))
        np.maximum(largest, abs(f), out=largest)
        met = residuals[-1] <= tol
        trace.converged = met and not _ran_away(x - packing.flat(start), largest, tol)
        # Beyond 1e150 the inner products overflow: the run has diverged.
        if met or len(residuals) == maxiter or residuals[-1] > 1e150:
            return Solution(packing.shaped(x), trace.converged, len(residuals),
                            residuals, trace)
        x = method.step(x, f, lambda vector: scales * vector)
        trace.steps[-1].add_history([method], EXACT_LIMIT)
        output = _numbers('g(x)', g(packing.shaped(x)))
