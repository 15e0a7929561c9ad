"""Change the accuracy of one solve of GPAW's Poisson solver or eigensolver."""

import warnings
from collections.abc import Iterator
from typing import Any

from gpaw_mixers.seam.extending import Extension, changed, extend
from gpaw_mixers.seam.types import Eigensolver, FDPoissonSolver, override

# The electrons by which the density errs, per unit of the norm of a multigrid
# solver's residual. Measured on a solvated metal slab, which screens strongly.
ELECTRONS_PER_RESIDUAL = 10.0
ROUNDING = 1e-20  # the least squared residual that is worth asking for


class Doubled(Extension, Eigensolver):
    """An iterative eigensolver, which takes twice its steps in its next solve."""

    doubles: bool

    @override
    def iterate(self, *arguments: Any, **keywords: Any) -> Any:
        doubles, self.doubles = self.doubles, False
        # PPCG would stop early once it meets its own criterion.
        more = {'niter': 2 * vars(self)['niter'], 'breakout_tolerance': 0}
        with changed(self, **more if doubles else {}):
            return super().iterate(*arguments, **keywords)


def double_next_solve(eigensolver: Any) -> bool:
    """Say whether it has any steps."""
    if iterative := isinstance(vars(eigensolver).get('niter'), int):
        extend(eigensolver, Doubled, doubles=True)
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
            extend(each, Adjusted, next_tolerance=limit)


class Adjusted(Extension, FDPoissonSolver):
    """A multigrid solver with another tolerance for its next solve."""

    next_tolerance: float | None

    @override
    def solve_neutral(self, *arguments: Any, **keywords: Any) -> Any:
        from gpaw import PoissonConvergenceError

        tolerance, self.next_tolerance = self.next_tolerance, None
        if tolerance is not None:
            try:
                with changed(self, eps=tolerance):
                    return super().solve_neutral(*arguments, **keywords)
            except PoissonConvergenceError:
                warnings.warn('gpaw-mixers: the Poisson solver cannot follow the '
                              'residual, so its error may slow the run', stacklevel=1)
        return super().solve_neutral(*arguments, **keywords)
