"""GPAW's convergence criteria."""

import copy
from typing import Any

CAP = 'maximum iterations'


def tolerance_of(criteria: dict[str, Any], name: str) -> float | None:
    """None also for a user's own criterion that has no ``tol``."""
    tolerance = getattr(criteria.get(name), 'tol', None)
    return None if tolerance is None else float(tolerance)


def iteration_cap(criteria: dict[str, Any]) -> int | None:
    return int(criteria[CAP].n) if CAP in criteria else None


def is_cut_short(criteria: dict[str, Any], ctx: Any) -> bool:
    """Whether the cap ends the run here, although the other criteria are not met.

    GPAW calls such a run converged. All ranks must ask.
    """
    from gpaw.convergence_criteria import check_convergence

    cap = iteration_cap(criteria)
    # A criterion remembers what it has seen, so copies of them are asked.
    return cap is not None and ctx.niter >= cap and not check_convergence(
        {name: copy.deepcopy(each) for name, each in criteria.items() if name != CAP},
        ctx)[0]


def legacy_context(calc: Any) -> Any:
    """What the legacy calculator hands to its criteria."""
    from gpaw.scf import SCFEvent

    return SCFEvent(dens=calc.density, ham=calc.hamiltonian, wfs=calc.wfs,
                    niter=calc.scf.niter, log=calc.log)
