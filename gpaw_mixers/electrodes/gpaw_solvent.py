"""Cheaper solves of the solvent's Poisson equation, with GPAW's own operator.

Only a potential on which the run cannot end may be rough. Any other meets GPAW's
criterion, and GPAW's own solver goes on if ours cannot reach that.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf, pi
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.electrodes.descent import Equation
from gpaw_mixers.electrodes.layers import LayeredInverse
from gpaw_mixers.electrodes.tuning import SolventTuning
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.seam.checks import Checks, StandIn
from gpaw_mixers.seam.extending import Extension, changed, extend, gpaws_class, require
from gpaw_mixers.seam.geometry import box_of
from gpaw_mixers.seam.solvers import adjust_next_solve, nested
from gpaw_mixers.seam.types import (DipoleLayer, PotentialCalculator,
                                    PWSolvationPoissonSolver, WeightedFDPoissonSolver,
                                    override)
from gpaw_mixers.system.record import Record

SOLVENT = SolventTuning()
# The preconditioner is kept while epsilon changes by less than this share.
SAME_EPSILON = 0.2
SAMPLE = np.s_[::2, ::2, ::2]


class _Solves(StandIn):
    """The part that the solves of both modes share."""

    part = "solve of the solvent's Poisson equation"
    # Electrons: the density's residual, beside which the next solve's error must be
    # small. Zero asks for an exact one.
    residual: float = 0.0
    epsilon: Array = np.empty(0)  # a sample of that for which ``inverse`` was made
    inverse: LayeredInverse

    def follow(self, box: Box, epsilon: Array) -> None:
        sample = epsilon[SAMPLE]
        if sample.shape != self.epsilon.shape or abs(
                sample / self.epsilon - 1).max() > SAME_EPSILON:
            self.epsilon, self.inverse = sample.copy(), LayeredInverse(box, epsilon)

    def slack(self) -> float:
        """The factor on GPAW's limit for the residual."""
        residual, self.residual = self.residual or SOLVENT.exact_residual, 0.0
        return max(residual / SOLVENT.exact_residual, SOLVENT.least_slack)


class WaveSolves(_Solves, PWSolvationPoissonSolver):
    """The solver of pw mode, with other conjugate gradients."""

    serves = 'PWSolvationPoissonSolver'

    @override
    def _pcg(self, source: Array, start: Array | None = None) -> Any:
        slack, gpaws = self.slack(), super()._pcg
        energy, relative = slack**2 * self.energytol, slack * self.rtol
        if self.distributed:
            with changed(self, energytol=energy, rtol=relative):
                return gpaws(source, start)
        backend, grid, waves = self._backend, self.grid0, self.pw0
        self.follow(box_of(grid), self.eps0_R.data)
        dot, plan = backend.inner, grid.fft_plans()
        limit = relative**2 * dot(source, source)

        def precondition(residual: Array) -> Array:
            values = waves.from_data(residual).ifft(plan=plan, grid=grid)
            solved = grid.from_data(self.inverse(values.data))
            return np.asarray(solved.fft(plan, waves).data)

        def is_enough(residual: Array) -> bool:
            return bool(dot(residual, residual) <= limit and dot(
                residual, backend.Minv * residual) * Ha / (8 * pi) <= energy)

        x = np.zeros_like(source) if start is None else start.copy()
        residual = source.copy() if start is None else source - backend.operator(x)
        is_solved = Equation(backend.operator, precondition, dot).descend(
            x, residual, min(SOLVENT.fall, self.reduction), is_enough)
        backend.zero_average(x)
        if is_solved:
            return x, {'converged': True, 'ecorr': dot(residual, x) / (8 * pi)}
        with changed(self, reduction=inf):
            return gpaws(source, x)


class GridSolves(_Solves, WeightedFDPoissonSolver):
    """The solver of fd and lcao mode on a whole grid, without multigrid cycles."""

    serves = 'WeightedFDPoissonSolver'

    @override
    def solve_neutral(self, potential: Array, charge: Array, timer: Any = None) -> Any:
        gd, limit = self.gd, self.slack() * self.eps**0.5
        self.follow(Box(gd.cell_cv, gd.N_c, ~gd.pbc_c, gd.beg_c, gd.end_c, np.asarray),
                    self.dielectric.eps_gradeps[0])

        def operator(values: Array) -> Array:
            self.operators[0].apply(values, image := np.empty_like(values))
            return image

        def dot(first: Array, second: Array) -> float:
            return float(np.vdot(first, second) * gd.dv)

        if not Equation(operator, self.inverse, dot).minimise(
                potential, charge, SOLVENT.residual_fall, limit):
            return super().solve_neutral(potential, charge)
        if gd.pbc_c.all():
            potential -= potential.mean()
        return 1


def residual_after_move(last: Record, electrons: float) -> float:
    """The least to expect, in electrons, from the record of the run before."""
    first = last.steps and last.steps[0].residual or inf
    return min(SOLVENT.moved_residual, SOLVENT.fall_on_path * electrons * first)


class ExactLayer(Extension, DipoleLayer):
    """A dipole layer. Its potential is kept for the run, so that solve is exact."""

    @override
    def _solve_layer(self) -> Any:
        with ExitStack() as stack:
            for solves in _ours(self):
                stack.enter_context(changed(solves, residual=0.0))
            return gpaws_class(type(self))._solve_layer(self)


def install_solves(poisson_solver: Any, checks: Checks) -> None:
    """Multigrid stays where the grid is split over ranks."""
    for solver in nested(poisson_solver):
        names = [kind.__name__ for kind in type(solver).__mro__]
        if WaveSolves.serves in names:
            with checks.trying(_Solves.part):
                require(solver, '_backend', '_warm_cache', 'distributed', 'grid0',
                        'pw0', 'energytol', 'reduction', 'rtol')
                checks.install(solver, WaveSolves)
        elif GridSolves.serves in names and solver.gd.comm.size == 1:
            checks.install(solver, GridSolves)
        elif '_Layer' in names:
            extend(solver, ExactLayer)


def _ours(poisson_solver: Any) -> list[_Solves]:
    return [each for each in nested(poisson_solver) if isinstance(each, _Solves)]


def renew_cavity(pot_calc: PotentialCalculator) -> None:
    """Have the cavity calculated again, even if its atoms are where they were.

    GPAW empties a cavity for each new potential calculator, as in ``change``, but
    fills it only if the atoms have moved. The solvent would be lost.
    """
    for extension in pot_calc.extensions:
        cavity = getattr(extension, 'cavity', None)
        if potential := getattr(cavity, 'effective_potential', None):
            potential.pos_aav = None


def allow_rough_solve(poisson_solver: Any, residual: float) -> bool:
    """The next one, unless the residual is zero. Say whether the solves are ours."""
    for solves in (found := _ours(poisson_solver)):
        solves.residual = residual
    return bool(found)


def ask_next_solve(poisson_solver: Any, residual: float, share: float,
                   run_goes_on: bool) -> None:
    """See ``Host.ask_poisson_solver``."""
    if not allow_rough_solve(poisson_solver,
                             max(residual, SOLVENT.exact_residual) * run_goes_on):
        adjust_next_solve(poisson_solver, share * residual, run_goes_on)


@contextmanager
def aside(poisson_solver: Any) -> Iterator[None]:
    """A solve within the block gives only a rough change, and is then forgotten."""
    with ExitStack() as stack:
        for solver in nested(poisson_solver):
            stack.enter_context(changed(solver, **{
                name: getattr(solver, name, None) for name in (
                    '_warm_cache', 'rhot0_g', 'vcorr_g', '_vacuum_levels', '_scale')}))
        allow_rough_solve(poisson_solver, inf)
        yield
