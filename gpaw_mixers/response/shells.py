"""Between all atoms' matrices D and their open shells' occupations n = p D p^T.

Occupations and on-site potentials are arrays [component, shell, m, m'].
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response.shell import MULTIPOLES_ON_GRIDS, open_shell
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


class Shells:
    """The shells of one geometry. Smaller ones are padded with zeros."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        of_atom = {a: shell for a, kind in enumerate(layout.geometry.species)
                   if (shell := open_shell(kind)) is not None}
        self.atoms, self.members = list(of_atom), list(of_atom.values())
        size = max((len(shell.projector) for shell in self.members), default=0)
        self.shape = len(of_atom), size, size
        ends, step = layout.atom_sizes.cumsum(), 1 + layout.geometry.complex_matrices
        self.entries = [slice(ends[a] - layout.atom_sizes[a], ends[a], step)
                        for a in of_atom]
        self.projectors = [self._padded(shell.projector) for shell in self.members]

    def _padded(self, rows: Array) -> Array:
        return np.pad(rows, [(0, self.shape[1] - len(rows)), (0, 0)])

    def occupations(self, matrices: Array) -> Array:
        result = np.zeros((len(matrices), *self.shape))
        for i, entries in enumerate(self.entries):
            p = self.projectors[i]
            result[:, i] = p @ matrices[:, entries].reshape(-1, *p.shape[1:] * 2) @ p.T
        # Rounding's antisymmetric part would grow: Hubbard's U feeds it back.
        return (result + result.swapaxes(2, 3)) / 2

    def as_matrices(self, potential: Array) -> Array:
        """The adjoint of ``occupations``."""
        return self._spread(potential, self.projectors)

    def in_bound_waves(self, occupations: Array) -> Array:
        """Matrices that have these occupations."""
        return self._spread(occupations,
                            [self._padded(shell.embedding) for shell in self.members])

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

    def _spread(self, blocks: Array, maps: list[Array]) -> Array:
        matrices = np.zeros((len(blocks), self.layout.atom_sizes.sum()))
        for i, (entries, p) in enumerate(zip(self.entries, maps, strict=True)):
            matrices[:, entries] = (p.T @ blocks[:, i] @ p).reshape(len(blocks), -1)
        return matrices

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
        rotations = self.rotations
        return np.asarray(np.mean(
            rotations @ occupations[:, self.images] @ rotations.swapaxes(2, 3), axis=1))
