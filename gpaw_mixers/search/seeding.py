"""The start of a search's run, made from the stored density of an earlier one."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.mixing.moments import scale_moments
from gpaw_mixers.screening.shells import Shells
from gpaw_mixers.search.summary import ShellOccupations, StateSummary
from gpaw_mixers.system.layout import Layout, spin_transform

# A mask on single precision: a start needs four digits, and the rest compresses badly.
KEPT_BITS = np.uint32(0xFFFFFC00)
# Hartree. The bias lowers the wanted orbitals by more than a crystal field splits them.
BIAS = 2.5 / Ha
# A symmetry is kept if it changes no occupation or moment of the start by more.
SYMMETRIC = 0.01


@dataclass
class Start:
    """A parent state with changes. Without a parent, GPAW's start from the moments."""

    label: str
    moments: list[float]  # the initial ones
    parent: StateSummary | None = None
    signs: list[int] = field(default_factory=list)  # -1 turns a moment over, 0 drops it
    refilled: dict[int, Array] = field(default_factory=dict)  # by atom
    symmetry: dict[str, Any] = field(default_factory=dict)  # if not the user's
    scales: Sequence[float] = ()  # they shrink the moments, which may then turn over
    parent_label: str = ''
    comparable: bool = False  # see ``SteeredCalculation``
    zeeman: float = 0.0  # see ``Seed``

    def occupations(self) -> dict[int, Array]:
        """By atom, as the start has them."""
        assert self.parent is not None
        return {shell.atom: shell.matrices[::self.signs and self.signs[shell.atom] or 1]
                for shell in self.parent.shells} | self.refilled

    def density(self, layout: Layout) -> Array:
        assert self.parent is not None
        density, shells = _decoded(layout, self.parent.density), Shells(layout)
        if self.signs or self.scales:
            scale_moments(layout, density, np.array(self.signs or self.scales))
        if self.refilled:
            change = np.zeros((layout.components, *shells.shape))
            for i, shell in enumerate(self.parent.shells):
                m = len(shell.occupations[0])
                change[:, i, :m, :m] = (self.refilled.get(shell.atom, shell.matrices)
                                        - shell.matrices)
            shells.add(density, spin_transform(change, 1.0) * (3 - layout.components))
        return density

    def bias(self, layout: Layout) -> dict[int, Array]:
        """By atom: the potential [spin, i, j] that holds a refilled shell."""
        shells = Shells(layout)
        return {a: shell.projector.T @ (BIAS * _without_mean(-self.refilled[a]))
                @ shell.projector
                for a, shell in zip(shells.atoms, shells.members, strict=True)
                if a in self.refilled}

    def invariant(self, images: Array, rotations: Callable[[int], Array]) -> Array:
        """For each symmetry operation, whether it leaves this start as it is."""
        assert self.parent is not None
        if not (self.signs or self.scales or self.refilled):
            return np.ones(len(images), bool)
        occupations = self.occupations()
        moments = np.array(self.parent.moments) * (self.signs or self.scales or 1)
        changes = abs(moments[images] - moments).max(axis=1)
        for a, matrices in occupations.items():
            R = rotations(matrices.shape[1] // 2)[:, None]
            others = np.array([occupations[b] for b in images[:, a].tolist()])
            changes = np.maximum(changes, abs(
                R @ others @ R.swapaxes(2, 3) - matrices).max(axis=(1, 2, 3)))
        return np.asarray(changes < SYMMETRIC)


def encoded(layout: Layout, density: Array) -> str:
    box = layout.geometry.box
    whole = regridded(layout.grids(density), box, _undivided(layout, box.size),
                      np.zeros(3))
    buffer = io.BytesIO()
    np.savez_compressed(
        buffer, matrices=layout.all_matrices(density),
        grids=(whole.astype(np.float32).view(np.uint32) & KEPT_BITS).view(np.float32))
    return base64.b64encode(buffer.getvalue()).decode()


def _undivided(layout: Layout, size: Array) -> Box:
    box = layout.geometry.box
    return replace(box, size=size, start=1 * box.walls, end=size, total=np.asarray)


def _decoded(layout: Layout, text: str) -> Array:
    box = layout.geometry.box
    with np.load(io.BytesIO(base64.b64decode(text))) as arrays:
        grids, matrices = arrays['grids'].astype(float), arrays['matrices']
    # The grid's size can depend on the symmetry.
    grids = regridded(grids, _undivided(layout, grids.shape[1:] + box.walls), box,
                      np.zeros(3))
    return np.hstack([grids.reshape(len(grids), -1), matrices[:, layout.own_entries]])


def shell_occupations(layout: Layout, density: Array) -> list[ShellOccupations]:
    shells = Shells(layout)
    by_spin = spin_transform(shells.occupations(layout.all_matrices(density)), 1.0) / 2
    return [ShellOccupations(shells.atoms[i], shell.momentum in shell.waves.hubbard,
                         bool(shell.filling < 2 * m), by_spin[:, i, :m, :m].tolist())
            for i, shell in enumerate(shells.members)
            for m in [len(shell.projector)]]


def _without_mean(matrices: Array) -> Array:
    size = matrices.shape[1]
    return np.asarray(matrices - np.einsum('smm->s', matrices)[:, None, None] / size
                      * np.eye(size))
