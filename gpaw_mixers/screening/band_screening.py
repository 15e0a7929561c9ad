"""Screening by the calculated bands: P f = (1 + R K)^-1 f.

R = -chi_0 is the bands' response, from ``transitions``, plus a plasmon pole for
the bands that were not calculated:

    R_pole V = -g div(n grad g V),    g(G) = 1 / (pole + dispersion G^2).

K is the Coulomb kernel of the long waves, plus each open shell's on-site kernel,
which holds the Stoner enhancement and Hubbard's U. The screening by a local
density of states preconditions the solve, and stands in where there are no bands.
"""


import math

import numpy as np

from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.screening import newton
from gpaw_mixers.screening.base import Screening
from gpaw_mixers.screening.dyson import DysonEquation
from gpaw_mixers.screening.interaction import Interaction
from gpaw_mixers.screening.ldos import fermi_window
from gpaw_mixers.screening.local import LocalScreening
from gpaw_mixers.screening.transitions import BandResponse
from gpaw_mixers.screening.tuning import ScreeningTuning
from gpaw_mixers.support.scales import FLOOR, NARROWEST, THIN
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.host import Host


class BandScreening(Screening):
    """The bands' screening. ``width`` is that of the local states, in hartree."""

    def __init__(self, fallback: LocalScreening, width: float,
                 tuning: ScreeningTuning) -> None:
        self.fallback, self.width, self.tuning = fallback, width, tuning
        self.layout, self.report = fallback.layout, fallback.report
        self.waves = self.layout.waves
        self.interaction: Interaction | None = None
        self.response: BandResponse | None = None
        self.caution = 1.0  # multiplies the floor, after steps that overshot
        self.residual = math.inf  # the last one
        self.rests, self.may_rest = False, True

    def _rings(self, host: Host, output: Array, residual: float) -> bool:
        """Whether a molecule's residual has stopped halving, below the floor.

        The long waves of a screened step ring through the vacuum, where a GGA's
        potential answers the least change of the density. That noise then remains.
        """
        layout, seen = self.layout, host.observation
        if (seen.k_points != 1 or seen.local_functional
                or not self.residual / 2 < residual < FLOOR):
            return False
        empty = (layout.grids(output)[0] < THIN).sum()
        return bool(layout.space.total(np.array([float(empty)]))[0])

    def update(self, host: Host, output: Array, residual: float) -> None:
        layout, waves, tuning = self.layout, self.waves, self.tuning
        self.rests = self.may_rest and residual < 10 * FLOOR and (
            self.rests or self._rings(host, output, residual))
        self.residual = residual
        if self.rests:
            return
        bands, states = host.bands(), host.wave_functions()
        if bands is None or states is None or states.comm.size > tuning.most_ranks:
            if bands and states:  # the legacy calculator never has it
                self.report("the bands' response is off: a k-point has over "
                            f'{tuning.most_ranks} ranks')
            self.fallback.update(host, output, residual)
            return
        self.interaction = self.interaction or Interaction(
            layout, states, self.report, host.observation, tuning.shell_weight)
        self.interaction.follow(layout.all_matrices(output))
        width = np.hypot(max(bands.smearing(), NARROWEST),
                         tuning.broadening * residual)
        self.response = BandResponse(layout, states, bands, width)
        self.caution = max(tuning.penalty_decay * self.caution, 1.0)
        self.floor = min(
            self.caution * (tuning.floor + tuning.floor_slope * residual), 1.0)
        self.local = self._local_model(bands, host.observation.dipole_axis)
        valence = np.maximum(waves.restrict(layout.grids(output)[0] - host.core()), 0.0)
        self.valence = single(np.array([valence, waves.convolve(valence, waves.g2)]))
        pole = 1 / (tuning.pole + tuning.pole_dispersion * waves.g2)
        self.pole = single(np.array([pole, waves.g2 * pole]))

    def _local_model(self, bands: Bands, dipole_axis: int | None) -> DysonEquation:
        assert self.response and self.interaction
        grids, matrices, _ = self.response.density(
            lambda batch: batch.weights[:, None] * fermi_window(batch.energies,
                                                                self.width))
        states = self.interaction.charge(
            self.waves.analyse(self.waves.trimmed(grids[0])), matrices[0])
        return DysonEquation(self.waves, single(states), self.report, dipole_axis,
                             bands.gap() or 0.0, self.tuning.local_tolerance)

    def fade(self) -> None:
        self.may_rest &= not self.rests
        self.caution = min(2 * self.caution, 1 / self.tuning.floor)
        if self.caution == 1 / self.tuning.floor:
            self.report("the bands' response overshoots: its soft modes are faded out")

    def release(self) -> None:
        self.response = None

    def apply(self, rows: Array, scales: Array) -> Array:
        layout, waves, interaction = self.layout, self.waves, self.interaction
        if self.rests:
            return scales[:, None] * rows
        if self.response is None or interaction is None:
            return self.fallback.apply(rows, scales)
        # If the spins are mixed separately, ``rows`` holds the charge alone.
        result = np.zeros((layout.components, layout.width))
        np.multiply(scales[:, None], rows, out=result[:len(rows)])
        source = interaction.sources(waves.amplitudes(layout.grids(result)[0]),
                                     layout.all_matrices(result))
        change, left = newton.induced(source, self._respond, interaction,
                                      self._precondition, interaction.norm, self.floor,
                                      layout.space.agree, self.tuning)
        if left > 1:  # the error exceeds the residual itself
            self.report("the inner solve of the bands' response did not converge")
        if change is not None:
            smooth, matrices = np.split(change[len(source):],
                                        [len(result) * waves.g2.size])
            layout.grids(result)[:] -= waves.values(
                smooth.reshape(-1, *waves.g2.shape) * (waves.taper > 0))
            result[:, layout.points:] -= matrices.reshape(
                len(result), -1)[:, layout.own_entries]
        return result[:len(rows)]

    def _precondition(self, potential: Array) -> Array:
        assert self.interaction
        result = potential.copy()
        smooth, _ = self.interaction.split(result)
        smooth += self.local.potential(self.local.response(smooth))
        return result

    def _respond(self, potential: Array) -> Array:
        """The sources that a potential induces, and then their whole density."""
        assert self.response and self.interaction
        waves, (n, n_curvature) = self.waves, self.valence
        smooth, atomic = self.interaction.acting(potential)
        smooth = single(smooth)[None]
        grid, u, u_curvature = waves.synthesise(np.vstack([smooth, self.pole * smooth]))
        grids, matrices = self.response(waves.padded(grid), atomic)
        # For the pole, 2 div(n grad u) = n lap u - u lap n + lap(n u).
        parts = waves.analyse(np.vstack(
            [[n * u_curvature - u * n_curvature, n * u], waves.trimmed(grids)],
            dtype=np.float32))
        density = parts[2:]
        density[0] += (self.pole * parts[:2]).sum(axis=0) / 2
        return np.concatenate([self.interaction.sources(density[0], matrices),
                               density.ravel(), matrices.ravel()])
