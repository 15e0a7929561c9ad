"""The true residual, and the rest of a trace's step."""

import numpy as np
from ase.units import Ha

from gpaw_mixers.adapter.host import Bands, Host
from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.core.space import Array
from gpaw_mixers.diagnostics.trace import Step
from gpaw_mixers.physics.waves import LongWaves

# 1/bohr. The filter is half open at a wavelength of 7.4 angstrom.
SLOSHING_CUTOFF = 0.6


class Meter:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.waves = LongWaves(layout.box, SLOSHING_CUTOFF)

    def _totals(self, sums: list[float], rows: Array
                ) -> tuple[list[float], list[float], list[list[float]]]:
        """Sum numbers over the ranks, with a density's moments alongside."""
        layout = self.layout
        parts = np.concatenate([sums, rows[1:] @ layout.counter,
                                layout.local_moments(rows).ravel()])
        parts = layout.ranks.agree(layout.ranks.total(parts))
        totals, moment, moments = np.split(
            parts, [len(sums), len(sums) + len(rows) - 1])
        if not np.isfinite(parts).all():
            raise FloatingPointError(
                'the density from GPAW holds NaN or infinity, so the run '
                'cannot go on. Check the structure, the functional and the '
                'eigensolver.')
        return (totals.tolist(), moment.tolist(),
                moments.reshape(len(layout.setups), -1).tolist()
                if len(moments) else [])

    def moments(self, density: Array) -> list[list[float]]:
        return self._totals([density.sum()], density)[2]

    def measure(self, host: Host, output: Array,
                residual: Array) -> tuple[float, Step]:
        """Return the residual in electrons, as NoMixing does, and the step."""
        layout, dv = self.layout, self.layout.desc.dv
        r_sR = layout.compensated(residual)
        square = float(np.vdot(r_sR[0], r_sR[0]))
        long = self.waves.convolve(self.waves.restrict(r_sR[0]), self.waves.taper)
        np.abs(r_sR, out=r_sR)
        smooth = abs(layout.grids(residual)).sum() if host.counts_smooth else 0.0
        (charge, magnetic, square, smooth, _), moment, moments = self._totals(
            [r_sR[0].sum() * dv, r_sR[1:].sum() * dv, square * dv, smooth * dv,
             output[:, layout.points:].sum()], output)
        error = max(charge + magnetic, smooth)
        electrons = host.electrons or 1.0
        step = Step(
            residual=error / electrons, charge=charge / electrons,
            magnetic=magnetic / electrons, moment=moment, moments=moments,
            long_wave_share=min(float(np.vdot(long, long)) * self.waves.dv
                                / square, 1.0) if square else 0.0)
        if host.eigensolver_error is not None:
            step.eigensolver = float(host.eigensolver_error * Ha**2 / electrons)
        if host.energy is not None:
            step.energy = float(host.energy * Ha)
        bands = host.bands()
        if bands is not None:
            _add_levels(step, bands)
        return error, step


def _add_levels(step: Step, bands: Bands) -> None:
    top = max(occupations[-1] for occupations in bands.occupations)
    step.top_occupation = bands.comm.max_scalar(float(top * bands.has_highest))
    if (gap := bands.gap()) is not None:
        step.gap = gap * Ha
