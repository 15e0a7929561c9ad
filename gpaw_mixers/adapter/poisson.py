"""What GPAW's Poisson solvers, which wrap each other, add to the map."""

import warnings
from collections.abc import Iterator
from typing import Any

from gpaw_mixers.adapter.once import intercept_once

# The electrons by which the density errs, per unit of the norm of a multigrid
# solver's residual. Measured on a solvated metal slab, which screens strongly.
ELECTRONS_PER_RESIDUAL = 10.0
ROUNDING = 1e-20  # the least squared residual that is worth asking for


def _nested(solver: Any) -> Iterator[Any]:
    while solver is not None:
        yield solver
        inner = (getattr(solver, name, None) for name in
                 ('poisson_solver', 'solver', 'poissonsolver', 'ps'))
        solver = next((each for each in inner if each is not None), None)


def dipole_axis(solver: Any) -> int | None:
    for each in _nested(solver):
        # The solvent's layer, along z, has no correction but a zero_vacuum.
        if hasattr(each, 'correction') or hasattr(each, 'zero_vacuum'):
            return int(getattr(each, 'axis', getattr(each, 'c', 2)))
    return None


def tighten_next_solve(solver: Any, electrons: float) -> None:
    """Keep a multigrid solver's error below this, once. It is never loosened."""
    for each in _nested(solver):
        if hasattr(each, 'iterate2'):
            _tighten(each, max((electrons / ELECTRONS_PER_RESIDUAL)**2, ROUNDING))


def _tighten(solver: Any, tolerance: float) -> None:
    from gpaw import PoissonConvergenceError

    def tightened(solve: Any) -> Any:
        own, solver.eps = solver.eps, min(solver.eps, tolerance)
        try:
            return solve()
        except PoissonConvergenceError:
            warnings.warn('gpaw-mixers: the Poisson solver cannot follow the '
                          'residual, so its error may slow the run', stacklevel=1)
        finally:
            solver.eps = own
        return solve()

    intercept_once(solver, 'solve_neutral', tightened)
