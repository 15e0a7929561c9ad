"""A first density for a new geometry R, from those of the last geometries.

    n(R) = atoms(R) + sum_i w_i (n(R_i) - atoms(R_i))

Atoms carry their free densities and moments along; the rest follows the path.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response.screening import Report
from gpaw_mixers.scf.guard import make_physical
from gpaw_mixers.scf.trajectory import BOND_SCALE, path_weights
from gpaw_mixers.system.geometry import Geometry, Radial, Species
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout

GEOMETRIES = 4  # the most that the time-reversible weights use
# Electrons per electron. A density further than this from converged is no guide.
CONVERGED_ENOUGH = 1e-3
# bohr. A shorter move, as from wrapping or a file's rounding, changes the
# density by less than any usual criterion, and is no step of the path.
SAME_POSITION = 1e-7


@dataclass
class Snapshot:
    positions: Array
    bonding: Array   # the smooth density less that of free atoms
    matrices: Array  # of all atoms, since atoms change rank
    moments: Array
    # The density's integral less the electrons, which is the same everywhere.
    core_charge: float


@lru_cache(maxsize=32)
def _atomic_shapes(species: Species) -> list[Radial]:
    """A free atom's smooth valence density, and one open-shell electron's."""
    radius = max((orbital.radius for orbital in species.orbitals), default=1.0)
    r = np.linspace(0.0, radius, 200)
    valence, open_shell = np.zeros((2, len(r)))
    highest = -1
    for orbital in species.orbitals:
        # A Radial brings one of the two Y_00 itself.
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
    geometry.place([_atomic_shapes(kind) for kind in geometry.species]).add(
        grids, coefficients.reshape(layout.components, -1))
    grids[0] += core
    return grids


def _snapshot(layout: Layout, density: Array, core: Array,
              electrons: float) -> Snapshot:
    total = layout.space.total
    moments = total(layout.local_moments(density))
    return Snapshot(layout.geometry.positions,
                    layout.grids(density) - _free_atoms(layout, core, moments),
                    layout.all_matrices(density), moments,
                    total(density[:1] @ layout.integral)[0] - electrons)


class Extrapolation:
    def __init__(self) -> None:
        self.snapshots: list[Snapshot] = []
        self._latest: tuple[Layout, Array, Array, float] | None = None
        self._residual = 0.0

    def follow(self, layout: Layout, host: Host, density: Array,
               residual: float) -> None:
        """Note a run's newest density: the mixer is not told which is its last."""
        self._latest = layout, density, host.core(), host.observation.electrons
        self._residual = residual

    def improve(self, layout: Layout, host: Host, report: Report) -> None:
        self._remember(report)
        if not self.snapshots:
            return
        offsets = self._offsets(layout.geometry)
        if np.linalg.norm(offsets, axis=2).max(axis=1, initial=0).min() > BOND_SCALE:
            report("atoms have jumped: the start is GPAW's own")
            return
        if abs(offsets[-1]).max(initial=0) < SAME_POSITION:
            offsets[-1] = 0.0
        guess = self._predict(layout, host.core(),
                              layout.space.agree(path_weights(offsets)))
        electrons = host.observation.electrons
        # After a move, the host's own density may have the wrong charge.
        own = layout.pack(host.read())
        smooth = own[0, :layout.points]
        count, pseudo = layout.space.total(np.array(
            [own[0] @ layout.integral, smooth.sum() * layout.dv]))
        wanted = self.snapshots[-1].core_charge + electrons
        smooth *= 1 + (wanted - count) / (pseudo or 1.0)
        make_physical(layout, guess, own, own, electrons)
        host.write(layout.unpack(guess))

    def _remember(self, report: Report) -> None:
        latest, self._latest = self._latest, None
        if latest is None:
            return
        if self._residual > CONVERGED_ENOUGH:
            self.snapshots.clear()
            report("the last geometry is far from converged: the start is GPAW's own")
            return
        if self.snapshots and abs(self._offsets(latest[0].geometry)[-1]).max(
                initial=0) < SAME_POSITION:
            self.snapshots.pop()
        self.snapshots = [*self.snapshots[1 - GEOMETRIES:], _snapshot(*latest)]

    def _offsets(self, geometry: Geometry) -> Array:
        """From each old geometry to the nearest images in this one, in bohr."""
        offsets = geometry.positions - [each.positions for each in self.snapshots]
        offsets -= np.round(offsets) * geometry.periodic
        return np.asarray(offsets @ geometry.box.cell)

    def _predict(self, layout: Layout, core: Array, weights: Array) -> Array:
        def combined(name: str) -> Any:
            return sum(weight * getattr(snapshot, name) for weight, snapshot
                       in zip(weights, self.snapshots, strict=True))

        smooth = combined('bonding') + _free_atoms(layout, core, combined('moments'))
        return np.concatenate([smooth.reshape(len(smooth), -1),
                               combined('matrices')[:, layout.own_entries]],
                              axis=1)
