"""GPAW's iterative eigensolvers, which lag behind the potential."""

from typing import Any


def double_next_solve(eigensolver: Any) -> bool:
    """Give it twice its steps, once. Say whether it has any."""
    if not isinstance(getattr(eigensolver, 'niter', None), int):
        return False

    def iterate(*args: Any, **kwargs: Any) -> Any:
        del eigensolver.iterate
        own = eigensolver.niter
        eigensolver.niter = 2 * own
        try:
            return eigensolver.iterate(*args, **kwargs)
        finally:
            eigensolver.niter = own

    if 'iterate' not in vars(eigensolver):
        eigensolver.iterate = iterate
    return True
