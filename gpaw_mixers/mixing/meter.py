"""Measure a density: its true residual, its moments, and what else a trace holds."""

from functools import cached_property

import numpy as np
from ase.units import Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import LongWaves
from gpaw_mixers.mixing.density_scheme import DensitySpace
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout
from gpaw_mixers.system.record import Step

# 1/bohr, for the share of long waves. Half of a wave of 7.4 angstrom then counts.
SLOSHING_CUTOFF = 0.6


class Meter:
    """The measurements on the densities of one geometry."""

    def __init__(self, layout: Layout, shell_weight: float) -> None:
        self.layout, self.shell_weight = layout, shell_weight
        self.waves = LongWaves(layout.geometry.box, SLOSHING_CUTOFF)

    def _totals(self, sums: list[float], rows: Array
                ) -> tuple[list[float], list[float], list[list[float]]]:
        """Sum numbers over the ranks, with a density's moments alongside."""
        layout = self.layout
        parts = np.concatenate([sums, rows[1:] @ layout.integral,
                                layout.local_moments(rows).ravel()])
        parts = layout.space.agree(layout.space.total(parts))
        totals, moment, moments = np.split(
            parts, [len(sums), len(sums) + len(rows) - 1])
        if not np.isfinite(parts).all():
            raise FloatingPointError(
                'the density from GPAW holds NaN or infinity, so the run '
                'cannot go on. Check the structure, the functional and the '
                'eigensolver.')
        return (totals.tolist(), moment.tolist(),
                moments.reshape(len(layout.atom_sizes), -1).tolist()
                if len(moments) else [])

    def moments(self, density: Array) -> list[list[float]]:
        return self._totals([density.sum()], density)[2]

    def absolute_moment(self, density: Array) -> float:
        """The integral of |m|."""
        size = abs(self.layout.compensated(density[1:])).sum() * self.layout.dv
        return self._totals([size], density)[0][0]

    def magnetisation(self, density: Array) -> float:
        """The norm of m, in the metric that counts the open shells' occupations."""
        rows = density[1:].ravel()
        return float(np.sqrt(max(self._magnetic_space.dots([rows], rows)[0], 0.0)))

    @cached_property
    def _magnetic_space(self) -> DensitySpace:
        return DensitySpace(self.layout, np.ones(self.layout.components - 1), 0, None,
                            self.shell_weight)

    def measure(self, host: Host, output: Array,
                residual: Array) -> tuple[float, float, Step]:
        """The residual and its magnetic part in electrons, and the step."""
        layout, dv, seen = self.layout, self.layout.dv, host.observation
        r_sR = layout.compensated(residual)
        square = float(np.vdot(r_sR[0], r_sR[0]))
        long = self.waves.convolve(self.waves.restrict(r_sR[0]), self.waves.taper)
        np.abs(r_sR, out=r_sR)
        smooth = abs(layout.grids(residual)).sum() if seen.counts_smooth else 0.0
        (charge, magnetic, square, smooth, _), moment, moments = self._totals(
            [r_sR[0].sum() * dv, r_sR[1:].sum() * dv, square * dv, smooth * dv,
             output[:, layout.points:].sum()], output)
        error = max(charge + magnetic, smooth)
        electrons = seen.nominal_electrons or 1.0
        step = Step(
            residual=error / electrons, charge=charge / electrons,
            magnetic=magnetic / electrons, moment=moment, moments=moments,
            long_wave_share=min(float(np.vdot(long, long)) * self.waves.dv
                                / square, 1.0) if square else 0.0)
        if seen.eigensolver_error is not None:
            step.eigensolver = float(seen.eigensolver_error * Ha**2 / electrons)
        if seen.energy is not None:
            step.energy = float(seen.energy * Ha)
        if (bands := host.bands()) is not None:
            step.top_occupation = bands.top_occupation()
            if (gap := bands.gap()) is not None:
                step.gap = gap * Ha
        return error, magnetic, step
