"""The eigensolver that GPAW's new calculator drives."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.eigensolver.cheap import CheapHamiltonians
from gpaw_mixers.adapter.eigensolver.kpoint import ROUNDING_SHARE, KPointSolve
from gpaw_mixers.adapter.eigensolver.neighbours import from_neighbours
from gpaw_mixers.adapter.eigensolver.operators import KPointOperators
from gpaw_mixers.adapter.eigensolver.path import WaveFunctionHistory
from gpaw_mixers.adapter.hooks.builder import origin_of_loop, take_warm_mark
from gpaw_mixers.adapter.hooks.exchange import CRITERION
from gpaw_mixers.adapter.hooks.loop import Loop, messages_of
from gpaw_mixers.adapter.hooks.wave_functions import set_projections
from gpaw_mixers.eigen.effort import Effort, Tolerances
from gpaw_mixers.eigen.probe import Clearance
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.tuning import EigensolverTuning

# The share of the bands that count while no occupations are known, as in GPAW.
FIRST_BANDS = 0.75
# A factor on the reported error, so that rounding cannot make it seem too small.
MARGIN = 1.001
# Hartree. An eigenvalue errs by |R|^2 over its distance from the bands that were not
# calculated, and that distance is seldom less than this.
LEVEL_DISTANCE = 0.01


class Sweep(NamedTuple):
    change: float  # of the levels that count, in hartree
    error: float   # the states' weighted |R|^2, or more
    first_error: float  # the same before they were refined
    estimate: float     # the best guess of ``error``


def electrons_of(density: Any, pot_calc: Any) -> float:
    """Those by which GPAW's criteria divide."""
    return float(density.nvalence + getattr(pot_calc, 'charge', 0.0)) or 1.0


class AdaptiveSolver:
    direct = False

    def __init__(self, params: Any, tuning: EigensolverTuning,
                 history: WaveFunctionHistory) -> None:
        self.history, self.effort = history, Effort(tuning)
        self.params, self.origin = params, origin_of_loop()
        self.converge_bands = params.convergence.get('bands', 'occupied')
        self.rounding = 0.0  # since the states were last made orthonormal
        self.clearances: dict[int, Clearance] = defaultdict(Clearance)
        self.plans: Any = None
        self.runs = 0  # seeds the probes

    def __str__(self) -> str:
        return f'gpaw-mixers Adaptive\nConverge bands: {self.converge_bands}\n'

    def postprocess(self, *arguments: Any, **keywords: Any) -> None:
        """GPAW calls this once a run has converged."""

    def iterate(self, ibzwfs: Any, density: Any, potential: Any, hamiltonian: Any,
                pot_calc: Any, energies: Any) -> tuple[float, float, Any]:
        """Return the change of the eigenvalues, and the states' weighted |R|^2."""
        loop = Loop.calling(self)
        self._follow(loop, ibzwfs, electrons_of(density, pot_calc))
        self._hold_plans(ibzwfs, potential)
        cheap = CheapHamiltonians(hamiltonian, potential, self.effort.tuning.box_cutoff)
        sweep = self._sweep(ibzwfs, lambda u, wfs: KPointOperators(
            wfs, partial(hamiltonian.apply, potential.vt_sR, potential.dedtaut_sR,
                         ibzwfs, density.D_asii, spin=wfs.spin),
            potential, cheap=cheap))
        if loop:
            messages_of(loop.scf_loop).eigensolver_noise = sweep.estimate
        return sweep.change, sweep.error, energies

    def _hold_plans(self, ibzwfs: Any, potential: Any) -> None:
        """GPAW drops an FFT's plan when nothing refers to it.

        With a meta-GGA or spinors it would plan anew for every transform of every band.
        """
        desc = next(iter(ibzwfs)).psit_nX.desc
        if hasattr(desc, 'ekin_G') and not (self.effort.fixed and ibzwfs.collinear
                                            and potential.dedtaut_sR is None):
            self.plans = potential.vt_sR.desc.new(dtype=desc.dtype).fft_plans()

    def _weights(self, ibzwfs: Any) -> list[Array]:
        """Of this rank's bands in GPAW's criterion; infinite if bands are lacking."""
        share = 1.0 if self.effort.fixed else FIRST_BANDS
        return [1.0 * (np.arange(wfs.n1, wfs.n2) < share * wfs.nbands)
                if weights is None else weights
                for wfs, weights
                in zip(ibzwfs, self._known_weights(ibzwfs), strict=True)]

    def _known_weights(self, ibzwfs: Any) -> list[Array | None]:
        """None while they depend on levels that are not yet known."""
        from gpaw.new.eigensolver import calculate_weights

        return list(calculate_weights(self.converge_bands, ibzwfs))

    def _sweep(self, ibzwfs: Any, operators: Callable[[int, Any], KPointOperators],
               rest: bool = False) -> Sweep:
        """Refine the states of each k-point. Those that ``rest`` are only rotated."""
        effort = self.effort
        if self.rounding**2 > ROUNDING_SHARE**2 * (effort.square or math.inf):
            self.rounding = 0.0
            for wfs in ibzwfs:
                set_projections(wfs, None)
        errors, change, rounding = np.zeros(3), 0.0, 0.0
        k_points, all_weights = list(ibzwfs), self._weights(ibzwfs)
        is_new = effort.fixed and not any(wfs.has_occs for wfs in k_points)
        for u in (from_neighbours(k_points, effort.tuning.neighbour_reach)
                  if is_new else range(len(k_points))):
            wfs, weights = k_points[u], all_weights[u]
            old = wfs.myeig_n if wfs.has_eigs and wfs.has_occs else None
            solve = KPointSolve(wfs, partial(operators, u, wfs), weights, effort)
            solve.smooth_noise()
            if rest:
                solve.rotate()
            else:
                solve.refine()
            if not rest and effort.should_probe(solve.mean_square, old is not None):
                # Both spins get the same noise, so that it cannot make a moment.
                solve.add_missed_levels(self.clearances[u], np.random.default_rng(
                    [self.runs, effort.iteration, wfs.k, wfs.domain_comm.rank]))
            rounding = max(rounding, solve.rounding)
            self.history.of(wfs).error = math.sqrt(solve.mean_square)
            lacks_bands = bool(np.isinf(weights).any())
            errors += math.inf if lacks_bands else wfs.weight * np.array(
                [solve.bounds, solve.first_squares, solve.squares]) @ weights
            change = max(change, math.inf if old is None or lacks_bands else np.max(
                weights * abs(wfs.myeig_n - old), initial=0.0))
        self.rounding += rounding
        comm = ibzwfs.kpt_band_comm
        comm.sum(errors)
        return Sweep(comm.max_scalar(float(change)),
                     *(MARGIN * ibzwfs.spin_degeneracy * errors).tolist())

    def _follow(self, loop: Loop | None, ibzwfs: Any, electrons: float) -> None:
        """Set this iteration's effort from the density's residual and the criteria."""
        bands = ibzwfs.nbands * len(ibzwfs.ibz)
        if loop is None:
            self.effort.follow(math.inf, Tolerances(0.0, 0.0, False), bands)
            return
        if loop.iteration == 1:
            self.runs += 1
            loop.describe()
            if self.origin.changed:
                loop.renew_changed_potential()
            self.clearances.clear()
            self.effort.warm = take_warm_mark(self.params)
            if not loop.fixed_density:
                self.history.start_run(loop)
        limits = defaultdict(lambda: math.inf, {name: loop.criteria.tolerance(name) or 0
                                                for name in loop.criteria.by_name})
        ends_with_density = limits.keys() <= {'density', 'eigenstates', 'energy',
                                              CRITERION}
        # Half of the allowed error is shared out among all the bands.
        square = min(limits['eigenstates'] / Ha**2 * electrons
                     / (2 * ibzwfs.nbands * (1 + ibzwfs.collinear)),
                     limits['eigenvalues'] / Ha * LEVEL_DISTANCE)
        if loop.fixed_density and self._known_weights(ibzwfs)[0] is None:
            square = math.inf  # rough levels show which bands count
        residual = (None if loop.fixed_density or loop.density_error is None
                    else float(loop.density_error) / electrons)
        self.effort.follow(
            residual, Tolerances(limits['density'], square, ends_with_density), bands)
