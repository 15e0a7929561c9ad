"""Change the accuracy of one solve of GPAW's Poisson solver or eigensolver."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from gpaw_mixers.adapter.hooks.intercept import intercept_once

# The electrons by which the density errs, per unit of the norm of a multigrid
# solver's residual. Measured on a solvated metal slab, which screens strongly.
ELECTRONS_PER_RESIDUAL = 10.0
ROUNDING = 1e-20  # the least squared residual that is worth asking for


@contextmanager
def changed(owner: Any, **settings: Any) -> Iterator[None]:
    """Set those of these attributes that the object has, within the block."""
    present = [name for name in settings if hasattr(owner, name)]
    own = {name: vars(owner)[name] for name in present if name in vars(owner)}
    vars(owner).update({name: settings[name] for name in present})
    try:
        yield
    finally:
        for name in present:
            vars(owner).pop(name, None)
        vars(owner).update(own)


def double_next_solve(eigensolver: Any) -> bool:
    """Give an iterative eigensolver twice its steps. Say whether it has any."""
    def doubled(iterate: Any, *arguments: Any, **keywords: Any) -> Any:
        # PPCG would stop early once it meets its own criterion.
        with changed(eigensolver, niter=2 * eigensolver.niter, breakout_tolerance=0):
            return iterate(*arguments, **keywords)

    if iterative := isinstance(getattr(eigensolver, 'niter', None), int):
        intercept_once(eigensolver, 'iterate', 'more steps', doubled)
    return iterative


def nested(solver: Any) -> Iterator[Any]:
    """A Poisson solver, and those that it wraps."""
    while solver is not None:
        yield solver
        inner = (getattr(solver, name, None) for name in
                 ('poisson_solver', 'solver', 'poissonsolver', 'ps'))
        solver = next((each for each in inner if each is not None), None)


def dipole_axis(solver: Any) -> int | None:
    for each in nested(solver):
        # The solvent's layer, along z, has no correction but a zero_vacuum.
        if hasattr(each, 'correction') or hasattr(each, 'zero_vacuum'):
            return int(getattr(each, 'axis', getattr(each, 'c', 2)))
    return None


def adjust_next_solve(solver: Any, electrons: float, may_be_rough: bool) -> None:
    """Keep a multigrid Poisson solver's error below this. Its own limit may yield."""
    tolerance = max((electrons / ELECTRONS_PER_RESIDUAL)**2, ROUNDING)
    for each in nested(solver):
        if all(hasattr(each, name) for name in ('iterate2', 'solve_neutral', 'eps')):
            limit = tolerance if may_be_rough else min(each.eps, tolerance)
            intercept_once(each, 'solve_neutral', 'tolerance',
                           partial(_adjusted, each, limit))


def _adjusted(solver: Any, tolerance: float, solve: Any, *arguments: Any,
              **keywords: Any) -> Any:
    from gpaw import PoissonConvergenceError

    try:
        with changed(solver, eps=tolerance):
            return solve(*arguments, **keywords)
    except PoissonConvergenceError:
        warnings.warn('gpaw-mixers: the Poisson solver cannot follow the residual, so '
                      'its error may slow the run', stacklevel=1)
    return solve(*arguments, **keywords)
