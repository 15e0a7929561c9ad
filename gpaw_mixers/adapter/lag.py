"""GPAW's iterative eigensolvers, which lag behind the potential."""

from typing import Any

from gpaw_mixers.adapter.once import intercept_once


def double_next_solve(eigensolver: Any) -> bool:
    """Give it twice its steps, once. Say whether it has any."""
    if not isinstance(getattr(eigensolver, 'niter', None), int):
        return False

    def doubled(iterate: Any) -> Any:
        own = eigensolver.niter
        eigensolver.niter = 2 * own
        try:
            return iterate()
        finally:
            eigensolver.niter = own

    intercept_once(eigensolver, 'iterate', doubled)
    return True
