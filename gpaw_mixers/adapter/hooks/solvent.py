"""Find the solvent's Poisson solver, put our solves on it, and allow a rough one."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import MethodType
from typing import Any
from weakref import proxy

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.callers import called_by
from gpaw_mixers.adapter.hooks.solvers import adjust_next_solve, changed, nested
from gpaw_mixers.adapter.hooks.state import ATTRIBUTE
from gpaw_mixers.tuning import SolventTuning

# By GPAW's class, the method that we replace
METHODS = {'PWSolvationPoissonSolver': '_pcg',
           'WeightedFDPoissonSolver': 'solve_neutral'}


class Accuracy:
    """The permission for one rough solve."""

    residual = 0.0  # electrons: the density's, beside which the error must be small

    def use_permission(self) -> float:
        if called_by('_solve_layer'):  # a dipole layer's potential is kept for the run
            return 0.0
        granted, self.residual = self.residual, 0.0
        return granted


def install(poisson_solver: Any, in_waves: type, on_grid: type) -> None:
    """Each makes a stand-in. Multigrid stays where the grid is split over ranks."""
    for solver in nested(poisson_solver):
        method = METHODS.get(type(solver).__name__)
        if (method is None or not type(solver).__module__.startswith('gpaw.')
                or method in vars(solver)):
            continue
        if method == '_pcg':
            if not (names.gpaw_version() == names.LATEST and names.check('solvent')):
                continue
        elif solver.gd.comm.size > 1:
            continue
        solves = (in_waves if method == '_pcg' else on_grid)()
        vars(solver).update({ATTRIBUTE: solves, method: partial(solves, proxy(solver))})


def renew_cavity(pot_calc: Any) -> None:
    """Have the cavity calculated again, even if its atoms are where they were.

    GPAW empties a cavity for each new potential calculator, as in ``change``, but
    fills it only if the atoms have moved. The solvent would be lost.
    """
    if not (pot_calc.extensions and names.check('cavity')):
        return
    for extension in pot_calc.extensions:
        cavity = getattr(extension, 'cavity', None)
        if potential := getattr(cavity, 'effective_potential', None):
            potential.pos_aav = None


def own_method(solver: Any) -> Any:
    kind = solver.__class__
    return MethodType(getattr(kind, METHODS[kind.__name__]), solver)


def backend_of(solver: Any) -> Any:
    return solver._backend


def allow_rough_solve(poisson_solver: Any, residual: float) -> bool:
    """The next one, unless the residual is zero. Say whether the solves are ours."""
    found = [vars(each)[ATTRIBUTE] for each in nested(poisson_solver)
             if ATTRIBUTE in vars(each)]
    for solves in found:
        solves.residual = residual
    return bool(found)


def ask_next_solve(poisson_solver: Any, residual: float, share: float,
                   run_goes_on: bool) -> None:
    """See ``Host.ask_poisson_solver``."""
    if not allow_rough_solve(poisson_solver,
                             max(residual, SolventTuning.exact_residual) * run_goes_on):
        adjust_next_solve(poisson_solver, share * residual, run_goes_on)


@contextmanager
def aside(poisson_solver: Any) -> Iterator[None]:
    """A solve within the block gives only a rough change, and is then forgotten."""
    with ExitStack() as stack:
        for solver in nested(poisson_solver):
            stack.enter_context(changed(solver, **{
                name: getattr(solver, name, None) for name in (
                    '_warm_cache', 'rhot0_g', 'vcorr_g', '_vacuum_levels', '_scale')}))
        allow_rough_solve(poisson_solver, math.inf)
        yield
