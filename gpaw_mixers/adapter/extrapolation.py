"""A first density for a new geometry, from those of the last geometries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpaw_mixers.adapter.guard import make_physical
from gpaw_mixers.adapter.host import Host
from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.core.space import Array
from gpaw_mixers.physics.trajectory import path_weights


@dataclass
class Snapshot:
    relpos_ac: Array
    bonding: Array   # the smooth density less that of free atoms
    matrices: Array  # of all atoms, since atoms change rank
    moments: Array


def _atomic_shapes(setup: Any) -> list[Any]:
    """A free atom's smooth valence density, and one open-shell electron's."""
    from gpaw.spline import Spline

    # Ghost atoms and pseudopotentials have no partial waves to carry along.
    orbitals = (setup.get_partial_waves_for_atomic_orbitals()
                if getattr(setup, 'pseudo_partial_waves_j', None) else [])
    fillings = [f for n, f in zip(setup.n_j, setup.f_j, strict=False) if n > 0]
    radius = max((orbital.get_cutoff() for orbital in orbitals), default=1.0)
    r = np.linspace(0.0, radius, 200)
    valence, open_shell = np.zeros((2, len(r)))
    highest = -1
    for orbital, filling in zip(orbitals, fillings, strict=False):
        momentum = orbital.get_angular_momentum_number()
        # GPAW multiplies by Y_00, so one of the two Y_00 is left out.
        shell = (orbital.map(r) * r**momentum)**2 / np.sqrt(4 * np.pi)
        valence += filling * shell
        if filling > 0 and momentum >= highest:
            highest, open_shell = momentum, shell
    return [Spline.from_data(0, radius, shape) for shape in (valence, open_shell)]


class Extrapolation:
    """Atoms carry their own densities along; the rest follows the path."""

    GEOMETRIES = 4
    # Per electron. A density further than this from converged is no guide.
    CONVERGED_ENOUGH = 1e-3

    def __init__(self) -> None:
        self.snapshots: list[Snapshot] = []
        self._shapes: list[list[Any]] = []
        self._latest: tuple[Layout, Array, Array] | None = None
        self._count = 0.0  # the latest density's row @ counter

    def follow(self, layout: Layout, host: Host, density: Array,
               residual: float) -> None:
        """Note a run's newest density: the mixer is not told which is its last."""
        close = residual < self.CONVERGED_ENOUGH
        self._latest = (layout, density, host.core()) if close else None

    def leave_geometry(self) -> None:
        latest, self._latest = self._latest, None
        if latest is None:
            self.snapshots.clear()
        else:
            self._remember(*latest)

    def improve(self, layout: Layout, host: Host) -> None:
        if not self.snapshots:
            return
        own = layout.pack(*host.read())
        if not host.normalises_after_move:
            smooth = own[0, :layout.points]
            count, pseudo = layout.ranks.total(np.array(
                [own[0] @ layout.counter, smooth.sum() * layout.desc.dv]))
            smooth *= 1 + (self._count - count) / (pseudo or 1.0)
        guess = self._predict(layout, host.core())
        make_physical(layout, guess, own, own, host.electrons)
        host.write(*layout.unpack(guess))

    def _free_atoms(self, layout: Layout, core: Array, moments: Array) -> Array:
        if not self._shapes:
            kinds = {id(setup): setup for setup in layout.setups}
            shapes = {key: _atomic_shapes(setup) for key, setup in kinds.items()}
            self._shapes = [shapes[id(setup)] for setup in layout.setups]
        functions = layout.desc.atom_centered_functions(
            self._shapes, layout.relpos_ac, atomdist=layout.atomdist, cut=True)
        c_asi = functions.empty(layout.components)
        for a, c_si in c_asi.items():
            c_si[:] = 0.0
            c_si[0, 0] = 1.0
            c_si[1:, 1] = moments[a]
        n_sR = layout.desc.zeros(layout.components)
        functions.add_to(n_sR, c_asi)
        n_sR.data[0] += core
        return np.asarray(n_sR.data)

    def _remember(self, layout: Layout, density: Array, core: Array) -> None:
        (self._count,) = layout.ranks.total(density[:1] @ layout.counter)
        moments = layout.ranks.total(layout.local_moments(density))
        matrices = np.zeros((len(density), layout.atom_sizes.sum()))
        matrices[:, _own_entries(layout)] = density[:, layout.points:]
        bonding = layout.grids(density) - self._free_atoms(layout, core, moments)
        self.snapshots = [*self.snapshots[1 - self.GEOMETRIES:], Snapshot(
            layout.relpos_ac, bonding, layout.ranks.total(matrices), moments)]

    def _predict(self, layout: Layout, core: Array) -> Array:
        path = np.array([*(each.relpos_ac for each in self.snapshots),
                         layout.relpos_ac])
        moves = np.diff(path, axis=0)
        moves -= np.round(moves) * layout.desc.pbc_c
        weights = layout.ranks.agree(path_weights(moves @ layout.desc.cell_cv))

        def combined(name: str) -> Any:
            return sum(weight * getattr(snapshot, name) for weight, snapshot
                       in zip(weights, self.snapshots, strict=True))

        smooth = combined('bonding') + self._free_atoms(layout, core,
                                                        combined('moments'))
        return np.concatenate([smooth.reshape(len(smooth), -1),
                               combined('matrices')[:, _own_entries(layout)]],
                              axis=1)


def _own_entries(layout: Layout) -> Array:
    return np.repeat(layout.atomdist.rank_a == layout.desc.comm.rank,
                     layout.atom_sizes)
