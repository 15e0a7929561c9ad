"""Cheaper solves of the solvent's Poisson equation, with GPAW's own operator.

Only a potential on which the run cannot end may be rough. Any other meets GPAW's
criterion, and GPAW's own solver goes on if ours cannot reach that.
"""

from math import inf, pi
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.geometry import box_of
from gpaw_mixers.adapter.hooks import solvent
from gpaw_mixers.adapter.hooks.solvers import changed
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.scf.record import Record
from gpaw_mixers.solvent.descent import Equation
from gpaw_mixers.solvent.layers import LayeredInverse
from gpaw_mixers.tuning import SolventTuning

SOLVENT = SolventTuning()
# The preconditioner is kept while epsilon changes by less than this share.
SAME_EPSILON = 0.2
SAMPLE = np.s_[::2, ::2, ::2]


class _Solves(solvent.Accuracy):
    """The part that the solves of both modes share."""

    def __init__(self) -> None:
        self.epsilon = np.empty(0)  # a sample of that for which ``inverse`` was made

    def follow(self, box: Box, epsilon: Array) -> None:
        sample = epsilon[SAMPLE]
        if sample.shape != self.epsilon.shape or abs(
                sample / self.epsilon - 1).max() > SAME_EPSILON:
            self.epsilon, self.inverse = sample.copy(), LayeredInverse(box, epsilon)

    def slack(self) -> float:
        """The factor on GPAW's limit for the residual."""
        residual = self.use_permission() or SOLVENT.exact_residual
        return max(residual / SOLVENT.exact_residual, SOLVENT.least_slack)


class WaveSolves(_Solves):
    """A stand-in for the conjugate gradients of pw mode."""

    def __call__(self, solver: Any, source: Array, start: Array | None = None) -> Any:
        slack, gpaws = self.slack(), solvent.own_method(solver)
        energy, relative = slack**2 * solver.energytol, slack * solver.rtol
        if solver.distributed:
            with changed(solver, energytol=energy, rtol=relative):
                return gpaws(source, start)
        backend, grid, waves = solvent.backend_of(solver), solver.grid0, solver.pw0
        self.follow(box_of(grid), solver.eps0_R.data)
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
            x, residual, min(SOLVENT.fall, solver.reduction), is_enough)
        backend.zero_average(x)
        if is_solved:
            return x, {'converged': True, 'ecorr': dot(residual, x) / (8 * pi)}
        with changed(solver, reduction=inf):
            return gpaws(source, x)


class GridSolves(_Solves):
    """A stand-in for the multigrid cycles of fd and lcao mode, on a whole grid."""

    def __call__(self, solver: Any, potential: Array, charge: Array,
                 timer: Any = None) -> Any:
        gd, limit = solver.gd, self.slack() * solver.eps**0.5
        self.follow(Box(gd.cell_cv, gd.N_c, ~gd.pbc_c, gd.beg_c, gd.end_c, np.asarray),
                    solver.dielectric.eps_gradeps[0])

        def operator(values: Array) -> Array:
            solver.operators[0].apply(values, image := np.empty_like(values))
            return image

        def dot(first: Array, second: Array) -> float:
            return float(np.vdot(first, second) * gd.dv)

        if not Equation(operator, self.inverse, dot).minimise(
                potential, charge, SOLVENT.residual_fall, limit):
            return solvent.own_method(solver)(potential, charge)
        if gd.pbc_c.all():
            potential -= potential.mean()
        return 1


def residual_after_move(last: Record, electrons: float) -> float:
    """The least to expect, in electrons, from the record of the run before."""
    first = last.steps and last.steps[0].residual or inf
    return min(SOLVENT.moved_residual, SOLVENT.fall_on_path * electrons * first)


def install_solves(poisson_solver: Any) -> None:
    solvent.install(poisson_solver, WaveSolves, GridSolves)
