"""Between all atoms' matrices D and their open shells' occupations n = p D p^T.

Occupations and on-site potentials are arrays [component, shell, m, m'].
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.shell import MULTIPOLES_ON_GRIDS, open_shell
from gpaw_mixers.system.geometry import AtomFunctions, Radial, Species
from gpaw_mixers.system.layout import Layout


@lru_cache(maxsize=32)
def _smooth_multipoles(species: Species) -> list[Radial]:
    """The parts of a product of two of the open shell's smooth orbitals."""
    shell = open_shell(species)
    orbitals = [each for each in species.orbitals
                if shell and each.momentum == shell.momentum and each.electrons > 0]
    if not orbitals:
        return []
    orbital = orbitals[-1]
    r = np.linspace(1e-3, orbital.radius, 200)
    return [Radial(k, orbital.radius, orbital.values(r)**2 / r**k) for k in (0, 2, 4)]


def _padded(rows: Array, count: int) -> Array:
    return np.pad(rows, [(0, count - len(rows)), (0, 0)])


def _applied(spread: Any, blocks: Array) -> Array:
    flat = blocks.reshape(len(blocks), spread.shape[1])
    return np.ascontiguousarray((spread @ flat.T).T)


class Shells:
    """The shells of one geometry. Smaller ones are padded with zeros."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        of_atom = {a: shell for a, kind in enumerate(layout.geometry.species)
                   if (shell := open_shell(kind)) is not None}
        self.atoms, self.members = list(of_atom), list(of_atom.values())
        size = max((len(shell.projector) for shell in self.members), default=0)
        self.shape = len(of_atom), size, size
        self._project = self._sandwich([shell.projector for shell in self.members])
        self._spread = self._project.T

    def _sandwich(self, maps: list[Array]) -> Any:
        """The sparse map from all atoms' matrices D to each shell's p D p^T."""
        size, blocks = self.shape[1], dict(zip(self.atoms, maps, strict=True))
        real_part = np.eye(1, 1 + self.layout.geometry.complex_matrices)
        return sparse.block_diag([sparse.csr_matrix((0, 0)), *(
            sparse.csr_matrix(np.kron(np.kron(*[_padded(blocks[a], size)] * 2),
                                      real_part) if a in blocks else (0, entries))
            for a, entries in enumerate(self.layout.atom_sizes))], format='csr')

    def occupations(self, matrices: Array) -> Array:
        result = (self._project @ matrices.T).T.reshape(len(matrices), *self.shape)
        # Rounding's antisymmetric part would grow: Hubbard's U feeds it back.
        return np.asarray(result + result.swapaxes(2, 3)) / 2

    def as_matrices(self, potential: Array) -> Array:
        """The adjoint of ``occupations``."""
        return _applied(self._spread, potential)

    def in_bound_waves(self, occupations: Array) -> Array:
        """Matrices that have these occupations."""
        return _applied(self._sandwich([shell.embedding for shell in self.members]).T,
                        occupations)

    @cached_property
    def _smooth(self) -> AtomFunctions:
        geometry = self.layout.geometry
        return geometry.place([_smooth_multipoles(kind) for kind in geometry.species])

    def add(self, density: Array, occupations: Array) -> None:
        """Add these occupations to a density, with their smooth part."""
        layout = self.layout
        density[:, layout.points:] += self.in_bound_waves(
            occupations)[:, layout.own_entries]
        coefficients = [np.empty((len(density), 0))]
        for i, (a, shell) in enumerate(zip(self.atoms, self.members, strict=True)):
            if (a in layout.geometry.own_atoms
                    and _smooth_multipoles(layout.geometry.species[a])):
                m = len(shell.gaunt)
                coefficients.append(np.tensordot(
                    occupations[:, i, :m, :m], shell.gaunt[..., :MULTIPOLES_ON_GRIDS]))
        grids = np.zeros((len(density), *layout.shape))
        self._smooth.add(grids, np.hstack(coefficients))
        layout.grids(density)[:] += grids

    def kernel(self, occupations: Array, local_functional: bool) -> Array:
        """The on-site kernel, as [shell, component, m m', component, m m']."""
        n, (count, size, _) = len(occupations), self.shape
        moments = np.einsum('caii->ac', occupations[1:])
        kernel = np.zeros((count, n, size, size, n, size, size))
        for block, shell, moment in zip(kernel, self.members, moments, strict=True):
            m = len(shell.gaunt)
            block[:, :m, :m, :, :m, :m] = shell.kernel(moment, local_functional)
        return kernel.reshape(count, n, size**2, n, size**2)


class ShellSymmetry:
    """The mean of occupations over a calculation's symmetries."""

    def __init__(self, shells: Shells,
                 symmetries: Callable[[int], tuple[Array, Array]]) -> None:
        found = {momentum: symmetries(momentum)
                 for momentum in {shell.momentum for shell in shells.members}}
        atom_maps = next(iter(found.values()))[0] if found else np.empty((1, 0), int)
        # For each symmetry and shell, the shell's image and its rotation
        self.images = np.searchsorted(shells.atoms, atom_maps[:, shells.atoms])
        self.rotations = np.zeros((len(atom_maps), *shells.shape))
        for i, shell in enumerate(shells.members):
            m = len(shell.projector)
            self.rotations[:, i, :m, :m] = found[shell.momentum][1]

    def __call__(self, occupations: Array) -> Array:
        if len(rotations := self.rotations) == 1:
            return occupations
        return np.asarray(np.mean(
            rotations @ occupations[:, self.images] @ rotations.swapaxes(2, 3), axis=1))
