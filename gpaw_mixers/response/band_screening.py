"""Screening by the calculated bands: P f = (1 + R K)^-1 f.

R = -chi_0 is the bands' response, from ``transitions``, plus a plasmon pole for
the bands that were not calculated:

    R_pole V = -g div(n grad g V),    g(G) = 1 / (POLE + DISPERSION G^2).

K is the Coulomb kernel of the long waves, plus each open shell's on-site kernel,
which holds the Stoner enhancement and Hubbard's U. The screening by a local
density of states preconditions the solve, and stands in where there are no bands.
"""

import numpy as np
from ase.units import Ha

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response import newton
from gpaw_mixers.response.dyson import DysonEquation
from gpaw_mixers.response.interaction import Interaction
from gpaw_mixers.response.local import LocalScreening
from gpaw_mixers.response.screening import Screening
from gpaw_mixers.response.states import fermi_window
from gpaw_mixers.response.transitions import BandResponse
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.host import Host

# Hartree, and hartree bohr^2: a transition to far above the calculated bands.
POLE, DISPERSION = 1.3, 0.25
# Hartree per unit of the residual: how far the levels may still move.
BROADENING = 5.0 / Ha
# Hartree. Without smearing, R would be infinite for a level at the Fermi energy.
NARROWEST_EDGE = 0.01 / Ha
# The least mu that the model may claim, and its rise per unit of the residual:
# far from the answer, a soft mode is not yet known well enough to follow. With a
# third of this rise, +U fills orbitals that then take 30 iterations to turn.
FLOOR, FLOOR_SLOPE = 0.15, 15.0
# A step that overshoots doubles the floor. This share of the factor outlasts an
# iteration, so a model that keeps failing fades out.
LASTING = 0.9
# Relative. The local model only points the way.
LOCAL_TOLERANCE = 0.03
# An inner solve whose error is this share of the residual has failed.
UNSOLVED = 1.0
# Each rank of a k-point receives all its coarse states. With more ranks than
# this, that costs more than the model saves.
MOST_RANKS = 32


class BandScreening(Screening):
    """``width`` is that of the local density of states, in hartree."""

    def __init__(self, fallback: LocalScreening, width: float) -> None:
        self.fallback, self.width = fallback, width
        self.layout, self.report = fallback.layout, fallback.report
        self.waves = self.layout.waves
        self.interaction: Interaction | None = None
        self.response: BandResponse | None = None
        self.caution = 1.0  # multiplies the floor
        self.least_floor = FLOOR

    def update(self, host: Host, output: Array, residual: float) -> None:
        layout, waves = self.layout, self.waves
        bands, states = host.bands(), host.states()
        if bands is None or states is None or states.comm.size > MOST_RANKS:
            self.report("the bands' response is off: " + (
                f'a k-point has over {MOST_RANKS} ranks' if bands and states
                else 'it gets no wave functions'))
            self.fallback.update(host, output, residual)
            return
        self.interaction = self.interaction or Interaction(
            layout, states, self.report, host.observation)
        self.interaction.follow(layout.all_matrices(output))
        width = np.hypot(max(bands.smearing(), NARROWEST_EDGE), BROADENING * residual)
        self.response = BandResponse(layout, states, bands, width)
        self.caution = max(LASTING * self.caution, 1.0)
        self.floor = min(self.caution * (self.least_floor + FLOOR_SLOPE * residual), 1)
        self.local = self._local_model(bands, host.observation.dipole_axis)
        self.valence = np.maximum(
            waves.restrict(layout.grids(output)[0] - host.core()), 0.0)
        self.valence_curvature = waves.convolve(self.valence, waves.g2)

    def _local_model(self, bands: Bands, dipole_axis: int | None) -> DysonEquation:
        assert self.response and self.interaction
        grids, matrices, _ = self.response.density(
            lambda batch: batch.weights[:, None] * fermi_window(batch.energies,
                                                                self.width))
        states = self.interaction.charge(self.waves.trimmed(grids[0]), matrices[0])
        return DysonEquation(self.waves, states, self.report, dipole_axis,
                             bands.gap() or 0.0)

    def fade(self) -> None:
        self.caution = min(2 * self.caution, 1 / FLOOR)
        if self.caution == 1 / FLOOR:
            self.report("the bands' response overshoots: its soft modes are faded out")

    def stay_on_saddle(self) -> None:
        self.least_floor = 1.0

    def simplest(self) -> Screening:
        return self.fallback

    def release(self) -> None:
        self.response = None

    def apply(self, rows: Array, scales: Array) -> Array:
        layout, waves, interaction = self.layout, self.waves, self.interaction
        if self.response is None or interaction is None:
            return self.fallback.apply(rows, scales)
        # Spins that are mixed apart bring the charge alone.
        result = np.zeros((layout.components, layout.width))
        np.multiply(scales[:, None], rows, out=result[:len(rows)])
        source = interaction.sources(waves.restrict(layout.grids(result)[0]),
                                     layout.all_matrices(result))
        change, left = newton.induced(source, self._respond, interaction,
                                      self._precondition, interaction.norm, self.floor,
                                      layout.space.agree)
        if left > UNSOLVED:
            self.report("the inner solve of the bands' response did not converge")
        if change is not None:
            grids, matrices = np.split(change[len(source):], [len(result) * waves.size])
            for grid, coarse in zip(layout.grids(result),
                                    grids.reshape(-1, *waves.shape), strict=True):
                grid -= waves.expand(waves.convolve(coarse, 1.0 * (waves.taper > 0)))
            result[:, layout.points:] -= matrices.reshape(
                len(result), -1)[:, layout.own_entries]
        return result[:len(rows)]

    def _precondition(self, potential: Array) -> Array:
        grid = potential[:self.waves.size].reshape(self.waves.shape)
        screened = grid + self.local.potential(self.local.response(grid),
                                               LOCAL_TOLERANCE)
        return np.append(screened, potential[self.waves.size:])

    def _respond(self, potential: Array) -> Array:
        """The sources that a potential induces, and then their whole density."""
        assert self.response and self.interaction
        grid, atomic = self.interaction.felt(potential)
        grids, matrices = self.response(self.waves.padded(grid), atomic)
        grids = self.waves.trimmed(grids)
        grids[0] += self._pole(grid)
        return np.concatenate([self.interaction.sources(grids[0], matrices),
                               grids.ravel(), matrices.ravel()])

    def _pole(self, potential: Array) -> Array:
        convolve, g2, n = self.waves.convolve, self.waves.g2, self.valence
        g = 1 / (POLE + DISPERSION * g2)
        u = convolve(potential, g)
        # 2 div(n grad u) = n lap u + lap(n u) - u lap n
        return (convolve(n * convolve(u, g2) - u * self.valence_curvature, g)
                + convolve(n * u, g * g2)) / 2
