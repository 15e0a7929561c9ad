"""GPAW's iterative eigensolvers, which lag behind the potential."""

from typing import Any

from gpaw_mixers.adapter.once import intercept_once

# On the eigensolver's settings. PPCG would stop early once it meets its criterion.
FACTORS = {'niter': 2, 'breakout_tolerance': 0}


def double_next_solve(eigensolver: Any) -> bool:
    """Give it twice its steps, once. Say whether it has any."""
    if not isinstance(getattr(eigensolver, 'niter', None), int):
        return False

    def doubled(iterate: Any) -> Any:
        own = {name: getattr(eigensolver, name) for name in FACTORS
               if hasattr(eigensolver, name)}
        vars(eigensolver).update({name: FACTORS[name] * own[name] for name in own})
        try:
            return iterate()
        finally:
            vars(eigensolver).update(own)

    intercept_once(eigensolver, 'iterate', doubled)
    return True
