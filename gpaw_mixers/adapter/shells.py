"""The open shells of GPAW's atoms: their orbitals and their on-site kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gpaw_mixers.adapter.layout import Layout
from gpaw_mixers.core.space import Array

# Electrons per bohr^3 that the neighbours add to a free atom's density.
BACKGROUND = 0.01
# States at the Fermi level are antibonding, and tighter than the atom's.
CONTRACTION = 1.1
HIGHEST_MULTIPOLE = 4  # GPAW aborts if it must put a higher one on a grid
RADIUS = 4.5  # bohr, where a shell's density is cut off


@dataclass
class Shell:
    """The outermost occupied d or f shell of an element."""

    momentum: int
    projector: Array  # [m, i]: from projections to the orbitals' amplitudes
    embedding: Array  # [m, i]: the bound partial waves
    gaunt: Array      # [m, m', L]
    hartree: Array    # [L]; zero for L = 0, which the long waves hold
    hubbard: float
    splines: list[Any]
    grid: Any       # radial
    square: Array   # R^2
    density: Array  # of the free atom
    filling: float
    compensation: float  # of one electron in the shell

    def xc_kernel(self, moment: float, functional: str) -> Array:
        """f_nn, f_nm and f_mm of a spherical atom, between R^2 and R^2."""
        from gpaw.xc import XC

        xc = XC(functional)
        weights = self.square * self.grid.r_g**2 * self.grid.dr_g
        n = self.density + BACKGROUND
        electron = self.square / (4 * np.pi)
        # The minority spin keeps a little density.
        moment = np.clip(moment, 0.01, 0.9 * self.filling)

        def potentials(charge: float, moment: float) -> Array:
            n_sg = (n + np.outer([charge + moment, charge - moment], electron)) / 2
            v_sg = np.zeros_like(n_sg)
            xc.calculate_spherical(self.grid, n_sg, v_sg)
            up, down = v_sg @ weights
            return 2 * np.pi * np.array([up + down, up - down])

        h = 1e-3
        base = potentials(0.0, moment)
        nn, nm = (potentials(h, moment) - base) / h
        _, mm = (potentials(0.0, moment + h) - base) / h
        return CONTRACTION * np.array([nn, nm, mm])


@lru_cache(maxsize=32)
def open_shell(setup: Any) -> Shell | None:
    from gpaw.sphere.gaunt import gaunt
    from gpaw.spline import Spline
    from gpaw.utilities import unpack_hermitian

    data: Any = getattr(setup, 'data', None)
    if not hasattr(data, 'phi_jg') or not hasattr(setup, 'N0_p'):
        return None  # a pseudopotential has no all-electron orbitals
    bound = [j for j, n in enumerate(setup.n_j) if n > 0]
    candidates = [j for j in bound
                  if setup.l_j[j] >= 2 and setup.f_j[j] > 0]
    if not candidates:
        return None
    j = max(candidates, key=lambda j: (setup.l_j[j], setup.n_j[j]))
    momentum = setup.l_j[j]
    size = 2 * momentum + 1
    first = sum(2 * each + 1 for each in setup.l_j[:j])
    embedding = np.eye(size, setup.ni, first)

    overlaps = embedding @ unpack_hermitian(setup.N0_p)
    r, dr = data.rgd.r_g[1:], data.rgd.dr_g[1:]
    squares = np.array(data.phi_jg)**2
    charge = squares[j, 1:] * r**2 * dr
    multipoles = np.arange(0, 2 * momentum + 1, 2)
    slater = [2 * charge @ ((np.cumsum(charge * r**k) - charge * r**k / 2)
                            / r**(k + 1)) for k in multipoles]
    hartree = 4 * np.pi / (2 * multipoles + 1) * slater * (multipoles > 0)
    own = slice(momentum**2, (momentum + 1)**2)
    even = np.concatenate([np.arange(k**2, (k + 1)**2) for k in multipoles])

    x = np.linspace(0, RADIUS, 100)
    smooth = np.interp(x, r, np.array(data.phit_jg[j])[1:] / r**momentum)**2
    smooth *= np.cos(np.pi * np.clip(x / RADIUS - 0.5, 0, 0.5))**2
    # One electron of the atom's s and p states, against which levels count.
    cloud = np.cos(np.pi / 2 * x / RADIUS)**2
    compensation = np.sqrt(4 * np.pi) * setup.Delta_iiL[first, first, 0]
    cloud *= (compensation / x[1] + smooth @ x**(2 * momentum + 2)) / (cloud @ x**2)
    hubbard = getattr(setup, 'hubbard_u', None)
    return Shell(
        momentum, overlaps / overlaps[0, first], embedding,
        gaunt(max(momentum, 2))[own, own][:, :, even],
        np.repeat(hartree, 2 * multipoles + 1),
        sum(u for u, k in zip(hubbard.U, hubbard.l, strict=True)
            if k == momentum) if hubbard else 0.0,
        [*(Spline.from_data(int(k), RADIUS, smooth * x**(2 * momentum - k))
           for k in multipoles if k <= HIGHEST_MULTIPOLE),
         Spline.from_data(0, RADIUS, cloud)],
        data.rgd, squares[j],
        data.nc_g / np.sqrt(4 * np.pi)
        + np.array(setup.f_j)[bound] @ squares[bound] / (4 * np.pi),
        setup.f_j[j], compensation)


class Shells:
    """All shells of one geometry. Smaller ones are padded with zeros."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.of_atom = {a: shell for a, setup in enumerate(layout.setups)
                        if (shell := open_shell(setup)) is not None}
        self.index = {a: i for i, a in enumerate(self.of_atom)}
        self.size = max((2 * shell.momentum + 1
                         for shell in self.of_atom.values()), default=0)
        self.unit = np.array([np.diag(np.arange(self.size) <= 2 * shell.momentum)
                              for shell in self.of_atom.values()], dtype=float)

    def __len__(self) -> int:
        return len(self.of_atom)

    def on_grid(self) -> Any:
        """The shells' multipoles. They are as large as a history: keep none."""
        layout = self.layout
        return layout.desc.atom_centered_functions(
            [self.of_atom[a].splines if a in self.of_atom else []
             for a in range(len(layout.setups))],
            layout.relpos_ac, atomdist=layout.atomdist, cut=True)

    def _own_blocks(self, rows: Array) -> Any:
        """Yield each of this rank's shells, with a view of Re D_sii."""
        start = self.layout.points
        for a in self.layout.atoms.tolist():
            end = start + self.layout.atom_sizes[a]
            if a in self.of_atom:
                ni = self.layout.setups[a].ni
                yield a, self.of_atom[a], rows[:, start:end].reshape(
                    len(rows), ni, ni, -1)[..., 0]
            start = end

    def occupations(self, rows: Array) -> Array:
        """This rank's share of the occupation matrices."""
        result = np.zeros((len(rows), *self.unit.shape))
        for a, shell, D_sii in self._own_blocks(rows):
            m = len(shell.projector)
            result[:, self.index[a], :m, :m] = (
                shell.projector @ D_sii @ shell.projector.T)
        return result

    def add(self, rows: Array, occupations: Array, functions: Any) -> None:
        """Add the density of orbitals with these occupations."""
        c_asL = functions.empty(len(rows))
        for a, shell, D_sii in self._own_blocks(rows):
            m = len(shell.projector)
            block = occupations[:, self.index[a], :m, :m]
            D_sii += shell.embedding.T @ block @ shell.embedding
            c_sL = c_asL[a]
            c_sL[:, :-1] = np.tensordot(block, shell.gaunt)[:, :c_sL.shape[1] - 1]
            c_sL[:, -1] = 0.0
        n_sR = self.layout.desc.zeros(len(rows))
        functions.add_to(n_sR, c_asL)
        self.layout.grids(rows)[:] += n_sR.data

    def symmetries(self, of_momentum: Callable[[int], tuple[Array, Array]]
                   ) -> tuple[Array, Array]:
        """For each symmetry and shell, the shell's image and its rotation."""
        found = {momentum: of_momentum(momentum) for momentum in
                 {shell.momentum for shell in self.of_atom.values()}}
        atom_map = next(iter(found.values()))[0]
        rotations = np.zeros((len(atom_map), *self.unit.shape))
        for i, shell in enumerate(self.of_atom.values()):
            m = 2 * shell.momentum + 1
            rotations[:, i, :m, :m] = found[shell.momentum][1]
        return np.array([[self.index[row[a]] for a in self.of_atom]
                         for row in atom_map]), rotations

    def levels(self, potential: Array, functions: Any) -> Array:
        """This rank's share of each shell's level, against its s and p cloud."""
        layout = self.layout
        v_aL = functions.integrate(
            layout.desc.from_data(potential[:layout.points].reshape(layout.shape)))
        result = np.zeros_like(self.unit)
        for a, shell, v_sii in self._own_blocks(potential[None]):
            level = ((v_aL[a][0] - v_aL[a][-1]) / np.sqrt(4 * np.pi)
                     + shell.compensation * v_sii[0, 0, 0])
            result[self.index[a]] = level * self.unit[self.index[a]]
        return result

    def kernel(self, occupations: Array, functional: str) -> Array:
        """The on-site kernel, as [shell, component m m', component m m']."""
        n, size = len(occupations), self.size
        moments = np.einsum('caii->ac', occupations[1:])
        kernel = np.zeros((len(self), n, size, size, n, size, size))
        for block, shell, moment in zip(kernel, self.of_atom.values(), moments,
                                        strict=True):
            length = np.linalg.norm(moment)
            axis = moment / length if length > 0 else moment
            nn, nm, mm = shell.xc_kernel(float(length), functional)
            spin = np.empty((n, n))
            spin[0, 0] = nn
            spin[0, 1:] = spin[1:, 0] = nm * axis
            spin[1:, 1:] = mm * np.outer(axis, axis) if n == 4 else mm
            m = len(shell.gaunt)
            block = block[:, :m, :m, :, :m, :m]
            block += np.einsum('cd,ijL,klL->cijdkl', spin, shell.gaunt, shell.gaunt)
            block[0, :, :, 0] += np.einsum(
                'ijL,L,klL->ijkl', shell.gaunt, shell.hartree, shell.gaunt)
            block -= shell.hubbard / 2 * np.eye(n * m * m).reshape(block.shape)
        return kernel.reshape(len(self), n * size**2, n * size**2)
