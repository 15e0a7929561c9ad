"""A first density for a new geometry R, from those of the last geometries.

    n(R) = atoms(R) + sum_i w_i (n(R_i) - atoms(R_i))

Atoms carry their free densities and moments along; the rest follows the path.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gpaw_mixers.linalg.memory import affordable_share
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.guard import make_physical
from gpaw_mixers.mixing.tuning import PathTuning
from gpaw_mixers.screening.base import Report
from gpaw_mixers.support.scales import FAR
from gpaw_mixers.system.geometry import Radial, Species
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout
from gpaw_mixers.system.trajectory import (SAME_POSITION, Configuration, best_roughness,
                                           distances, path_weights)


@dataclass
class Snapshot:
    """The density of one past geometry."""

    configuration: Configuration
    bonding: Array  # the density's rows, less the smooth density of free atoms
    moments: Array
    # The density's integral less the electrons, which is the same everywhere.
    core_charge: float
    electrons: float
    residual: float


@lru_cache(maxsize=32)
def atomic_shapes(species: Species) -> list[Radial]:
    """A free atom's smooth valence density, and one open-shell electron's."""
    radius = max((orbital.radius for orbital in species.orbitals), default=1.0)
    r = np.linspace(0.0, radius, 200)
    valence, open_shell = np.zeros((2, len(r)))
    highest = -1
    for orbital in species.orbitals:
        # The density has Y_00 squared, and a Radial supplies one factor itself.
        shell = orbital.values(r)**2 / np.sqrt(4 * np.pi)
        valence += orbital.electrons * shell
        if orbital.electrons > 0 and orbital.momentum >= highest:
            highest, open_shell = orbital.momentum, shell
    return [Radial(0, radius, shape) for shape in (valence, open_shell)]


def _free_atoms(layout: Layout, core: Array, moments: Array) -> Array:
    geometry = layout.geometry
    coefficients = np.zeros((layout.components, len(geometry.own_atoms), 2))
    coefficients[0, :, 0] = 1.0
    coefficients[1:, :, 1] = moments[geometry.own_atoms].T
    grids = np.zeros((layout.components, *layout.shape))
    geometry.place([atomic_shapes(kind) for kind in geometry.species]).add(
        grids, coefficients.reshape(layout.components, -1))
    grids[0] += core
    return grids


def _configuration(layout: Layout) -> Configuration:
    geometry = layout.geometry
    return Configuration(geometry.box.cell, geometry.positions, geometry.periodic)


def _snapshot(layout: Layout, density: Array, core: Array, electrons: float,
              residual: float) -> Snapshot:
    total = layout.space.total
    moments = total(layout.local_moments(density))
    bonding = density.copy()
    layout.grids(bonding)[:] -= _free_atoms(layout, core, moments)
    return Snapshot(_configuration(layout), bonding, moments,
                    total(density[:1] @ layout.integral)[0] - electrons, electrons,
                    residual)


class Extrapolation:
    """The densities of at most ``most`` past geometries; zero turns it off."""

    def __init__(self, tuning: PathTuning, most: int) -> None:
        self.tuning, self.most = tuning, min(most, tuning.geometries)
        self.snapshots: list[Snapshot] = []
        self._latest: tuple[Array, Array, float, float] | None = None
        self.target: float | None = None  # the electrode's potential along this path

    def follow(self, host: Host, density: Array, electrons: float,
               residual: float) -> None:
        """Note a run's newest density: the mixer is not told which is its last."""
        if self.most:
            self._latest = density, host.core(), electrons, residual
            electrode = host.electrode()
            if self.target != (target := electrode.target if electrode else None):
                self.target, self.snapshots = target, []

    def move(self, old: Layout, new: Layout, report: Report) -> None:
        """Remember the last run, and bring what fits into memory to the new grid."""
        if not self.most:
            return
        latest, self._latest = self._latest, None
        if latest is not None and latest[-1] > FAR:
            self.snapshots.clear()
            report("the last geometry is far from converged: the start is GPAW's own")
        elif latest is not None:
            if self.snapshots and distances([self.snapshots[-1].configuration],
                                            _configuration(old))[0] < SAME_POSITION:
                self.snapshots.pop()
            self.snapshots.append(_snapshot(old, *latest))
        size = 8 * new.space.size
        room = int(self.most * affordable_share(
            self.most * size, len(self.snapshots) * size,
            new.geometry.decomposition.world))
        if room < self.most:
            report(f'memory is short: the mixer carries {room} densities, '
                   f'not {self.most}')
        del self.snapshots[:max(len(self.snapshots) - room, 0)]
        carried = new.carrier(old)
        for snapshot in self.snapshots:
            snapshot.bonding = carried(snapshot.bonding)

    def improve(self, layout: Layout, host: Host, report: Report) -> None:
        if not self.snapshots:
            return
        weights = layout.space.agree(self._weights(layout))
        if not weights.any():
            report("atoms have jumped: the start is GPAW's own")
            return
        guess = self._predict(layout, host.core(), weights)
        electrons = host.observation.electrons + self._carry_charge(host, weights)
        # After a move, the host's own density may have the wrong charge.
        own = layout.pack(host.read())
        smooth = own[0, :layout.points]
        count, pseudo = layout.space.total(np.array(
            [own[0] @ layout.integral, smooth.sum() * layout.dv]))
        wanted = self.snapshots[-1].core_charge + electrons
        smooth *= 1 + (wanted - count) / (pseudo or 1.0)
        make_physical(layout, guess, own, own, electrons)
        host.write(layout.unpack(guess))

    def _carry_charge(self, host: Host, weights: Array) -> float:
        """At a set potential the charge follows the path too. Return its change."""
        electrode = host.electrode()
        if not electrode or electrode.keeps_charge or not electrode.may_steer:
            return 0.0
        counts = [each.electrons for each in self.snapshots]
        gain = float(weights @ counts - counts[-1])
        electrode.set_excess(electrode.excess + gain)
        return gain

    def _weights(self, layout: Layout) -> Array:
        configurations = [each.configuration for each in self.snapshots]
        errors = [each.residual for each in self.snapshots]
        *old, last = (each.bonding[:, :layout.points] for each in self.snapshots)
        changes = np.reshape([grids - last for grids in old], (len(old), last.size))
        gram = layout.space.total(changes @ changes.T)
        return path_weights(configurations, _configuration(layout), errors,
                            best_roughness(configurations, errors, gram,
                                           self.tuning.roughnesses))

    def _predict(self, layout: Layout, core: Array, weights: Array) -> Array:
        def combined(name: str) -> Any:
            return sum(weight * getattr(snapshot, name) for weight, snapshot
                       in zip(weights, self.snapshots, strict=True))

        guess: Array = combined('bonding')
        layout.grids(guess)[:] += _free_atoms(layout, core, combined('moments'))
        return guess
