"""GPAW's convergence criteria, as our solvers read them."""

import copy
import math
from typing import Any

import numpy as np

from gpaw_mixers.seam.extending import Extension, gpaws_class
from gpaw_mixers.seam.types import Criterion, SCFContext

ITERATION_CAP = 'maximum iterations'
EXCHANGE = 'exact exchange'  # the name of the one that we add, for a hybrid


class Criteria:
    """GPAW's convergence criteria, by name."""

    def __init__(self, criteria: dict[str, Any]) -> None:
        self.by_name = criteria
        cap = criteria.get(ITERATION_CAP)
        self.iteration_cap = None if cap is None else int(cap.n)

    def tolerance(self, name: str) -> float | None:
        """None if there is no such criterion, or a user's own without ``tol``."""
        tolerance = getattr(self.by_name.get(name), 'tol', None)
        return None if tolerance is None else float(tolerance)

    def last_iteration(self, maxiter: int | None) -> float:
        return min(maxiter or math.inf, self.iteration_cap or math.inf)

    def label(self, name: str) -> str:
        """A log knows a user's own criterion only by its column's heading."""
        criterion = self.by_name[name]
        is_gpaws = type(criterion).__module__.startswith('gpaw.')
        return name if is_gpaws else str(criterion.tablename)

    def numbers(self) -> dict[str, float | None]:
        """By label, the number that stands for it, as far as a log tells one."""
        def number(name: str, criterion: Any) -> Any:
            plain = (self.label(name) == name != 'eigenvalues'
                     and getattr(criterion, 'n_old', 3) == 3
                     and getattr(criterion, 'relative', True)
                     and getattr(criterion, 'rtol', math.inf) == math.inf)
            values = (getattr(criterion, key, None) for key in ('tol', 'atol', 'n'))
            value = next((each for each in values if each is not None), None)
            return np.asarray(value).item() if plain else None

        return {self.label(name): number(name, each)
                for name, each in self.by_name.items()}

    def rule_out(self, residual: float) -> bool:
        """Whether no run can end with this residual of the density, per electron."""
        limit = self.tolerance('density')
        return (limit is not None and self.label('density') == 'density'
                and self.iteration_cap is None and residual > limit)

    def cut_short(self, context: SCFContext) -> bool:
        """Whether the cap ends the run here, although the other criteria are not met.

        GPAW calls such a run converged. All ranks must ask.
        """
        from gpaw.convergence_criteria import check_convergence

        if self.iteration_cap is None or context.niter < self.iteration_cap:
            return False
        # A criterion remembers what it has seen, so copies of them are asked.
        others = {name: copy.deepcopy(criterion) for name, criterion
                  in self.by_name.items() if name != ITERATION_CAP}
        return not check_convergence(others, context)[0]


class Heard(Extension, Criterion):
    """A criterion that remembers whether the last iteration met it."""

    was_met: bool = False

    def __call__(self, context: SCFContext) -> Any:
        result = gpaws_class(type(self)).__call__(self, context)
        self.was_met = bool(result[0])
        return result
