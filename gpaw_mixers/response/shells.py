"""Between a density and the occupation matrices n = p D p^T of its open shells."""

from collections.abc import Iterator

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.response.shell import Shell, open_shell
from gpaw_mixers.response.shell_response import PAULI, ProjectedBands
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.geometry import AtomFunctions
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.layout import Layout


class Shells:
    """All shells of one geometry. Smaller ones are padded with zeros."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.of_atom = {a: shell for a, kind in enumerate(layout.geometry.species)
                        if (shell := open_shell(kind)) is not None}
        self.index = {a: i for i, a in enumerate(self.of_atom)}
        self.size = max((2 * shell.momentum + 1
                         for shell in self.of_atom.values()), default=0)
        self.unit = np.array([np.diag(np.arange(self.size) <= 2 * shell.momentum)
                              for shell in self.of_atom.values()], dtype=float)

    def __len__(self) -> int:
        return len(self.of_atom)

    def on_grid(self) -> AtomFunctions:
        """The shells' multipoles. They are as large as a history: keep none."""
        geometry = self.layout.geometry
        return geometry.place([self.of_atom[a].radials if a in self.of_atom else []
                               for a in range(len(geometry.species))])

    def _own_blocks(self, rows: Array) -> Iterator[tuple[int, Shell, Array]]:
        """This rank's shells: index, shell, and a view of Re D [row, i, j]."""
        for a, matrices in self.layout.matrices(rows):
            if a in self.of_atom:
                yield self.index[a], self.of_atom[a], matrices[..., 0]

    def occupations(self, rows: Array) -> Array:
        """This rank's share of the occupation matrices."""
        result = np.zeros((len(rows), *self.unit.shape))
        for i, shell, matrices in self._own_blocks(rows):
            m = len(shell.projector)
            result[:, i, :m, :m] = shell.projector @ matrices @ shell.projector.T
        return result

    def add(self, rows: Array, occupations: Array, functions: AtomFunctions) -> None:
        """Add the density of orbitals with these occupations."""
        coefficients = [np.empty((len(rows), 0))]
        for i, shell, matrices in self._own_blocks(rows):
            m = len(shell.projector)
            block = occupations[:, i, :m, :m]
            matrices += shell.embedding.T @ block @ shell.embedding
            multipoles = np.tensordot(block, shell.gaunt)[:, :_functions(shell) - 1]
            coefficients += [multipoles, np.zeros((len(rows), 1))]
        grids = np.zeros((len(rows), *self.layout.shape))
        functions.add(grids, np.hstack(coefficients))
        self.layout.grids(rows)[:] += grids

    def levels(self, potential: Array, functions: AtomFunctions) -> Array:
        """This rank's share of each shell's level, against its s and p cloud."""
        (integrals,) = functions.integrate(self.layout.grids(potential[None]))
        result = np.zeros_like(self.unit)
        for i, shell, means in self._own_blocks(potential[None]):
            own, integrals = np.split(integrals, [_functions(shell)])
            result[i] = self.unit[i] * ((own[0] - own[-1]) / np.sqrt(4 * np.pi)
                                        + shell.compensation * means[0, 0, 0])
        return result

    def projected_bands(self, host: Host, bands: Bands) -> ProjectedBands:
        amplitudes = host.amplitudes({
            a: np.pad(shell.projector, [(0, self.size - len(shell.projector)), (0, 0)])
            for a, shell in self.of_atom.items()})
        n, spins = self.layout.components, np.array(bands.spins)
        signs = np.array([spins * 0.0 + 1, 1 - 2 * spins]).T[:, :n, None, None]
        return ProjectedBands(
            amplitudes, np.array(bands.energies), np.array(bands.weights),
            np.array([PAULI] * len(spins)) if n == 4 else signs,
            np.array([spins == 0, spins == 1] if bands.fixed_moment
                     else [spins >= 0]))

    def symmetries(self, host: Host) -> tuple[Array, Array]:
        """For each symmetry and shell, the shell's image and its rotation."""
        found = {momentum: host.symmetries(momentum) for momentum in
                 {shell.momentum for shell in self.of_atom.values()}}
        atom_map = next(iter(found.values()))[0]
        rotations = np.zeros((len(atom_map), *self.unit.shape))
        for i, shell in enumerate(self.of_atom.values()):
            m = 2 * shell.momentum + 1
            rotations[:, i, :m, :m] = found[shell.momentum][1]
        return np.array([[self.index[row[a]] for a in self.of_atom]
                         for row in atom_map]), rotations

    def kernel(self, occupations: Array, local_functional: bool) -> Array:
        """The on-site kernel, as [shell, component m m', component m m']."""
        n, size = len(occupations), self.size
        moments = np.einsum('caii->ac', occupations[1:])
        kernel = np.zeros((len(self), n, size, size, n, size, size))
        for block, shell, moment in zip(kernel, self.of_atom.values(), moments,
                                        strict=True):
            m = len(shell.gaunt)
            block[:, :m, :m, :, :m, :m] = shell.kernel(moment, local_functional)
        return kernel.reshape(len(self), n * size**2, n * size**2)


def _functions(shell: Shell) -> int:
    return sum(2 * radial.momentum + 1 for radial in shell.radials)
