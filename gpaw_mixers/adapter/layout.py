"""GPAW's densities as vectors.

A density is an array of rows: the charge, then the components of the
magnetisation. A row holds this rank's grid points and then the density
matrices of its atoms.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpaw_mixers.core.space import Array, Space
from gpaw_mixers.physics.waves import Box, LongWaves

# 1/bohr. Electrons hardly screen waves shorter than this.
WAVE_CUTOFF = 4.0


class Ranks(Space):
    """Vectors spread over ``comm``, with copies on the rest of ``world``."""

    def __init__(self, size: int, comm: Any, world: Any) -> None:
        super().__init__(size)
        self.comm = comm
        self.world = world

    def total(self, parts: Array) -> Array:
        # Summing the copies too makes a NaN on any rank known to all.
        if self.world.size > 1 and parts.size:
            parts = np.ascontiguousarray(parts)
            self.world.sum(parts)
            parts /= self.world.size // self.comm.size
        return parts

    def agree(self, values: Array) -> Array:
        if self.world.size > 1 and values.size:
            values = np.ascontiguousarray(values)
            self.world.broadcast(values, 0)
        return values


def spin_transform(rows: Array, factor: float) -> Array:
    """(up, down) to (n, m) with factor 1, and back with 1/2. In place."""
    if len(rows) == 2:
        difference = rows[0] - rows[1]
        rows[0] += rows[1]
        rows[1] = difference
        rows *= factor
    return rows


class Layout:
    """One geometry's grid, atoms and compensation charges."""

    def __init__(self, desc: Any, setups: Any, relpos_ac: Array, atomdist: Any,
                 world: Any, components: int, packed: bool = False) -> None:
        self.desc = desc
        self.setups = setups
        self.relpos_ac = np.array(relpos_ac)
        self.atomdist = atomdist
        self.components = components
        self.shape = tuple(desc.myshape)
        self.points = int(np.prod(self.shape))
        self.atoms = np.flatnonzero(atomdist.rank_a == desc.comm.rank)

        self._packed = packed
        # Complex density matrices are held as pairs of real numbers.
        self._reals = 2 if components == 4 and not packed else 1
        self.atom_sizes = np.array(
            [s.ni * (s.ni + 1) // 2 if packed else self._reals * s.ni**2
             for s in setups], dtype=int)
        self.width = self.points + int(self.atom_sizes[self.atoms].sum())
        self.ranks = Ranks(components * self.width, desc.comm, world)
        self.box = Box(desc.cell_cv, desc.size_c, desc.zerobc_c, desc.start_c,
                       desc.end_c, self.ranks.total)

    @cached_property
    def waves(self) -> LongWaves:
        return LongWaves(self.box, WAVE_CUTOFF)

    @cached_property
    def ghat(self) -> Any:
        return self.setups.create_compensation_charges(
            self.desc, self.relpos_ac, self.atomdist)

    def _per_atom(self, blocks: list[Array]) -> Any:
        """The sparse map that applies one block to each of this rank's atoms."""
        if not blocks:
            return sparse.csr_matrix((0, 0))
        real_part = np.eye(1, self._reals)
        return sparse.block_diag(
            [sparse.csr_matrix(np.kron(block, real_part)) for block in blocks],
            format='csr')

    @cached_property
    def _multipoles(self) -> Any:
        return self._per_atom([
            (s.Delta_pL if self._packed
             else s.Delta_iiL.reshape(s.ni**2, s.Delta_pL.shape[1])).T
            for s in (self.setups[a] for a in self.atoms)])

    @cached_property
    def _monopole_indices(self) -> Array:
        counts = [self.setups[a].Delta_pL.shape[1] for a in self.atoms]
        return np.cumsum([0, *counts])[:-1]

    @cached_property
    def _spheres(self) -> Any:
        from gpaw.utilities import unpack_hermitian

        return self._per_atom([
            (s.N0_p if self._packed else unpack_hermitian(s.N0_p)).reshape(1, -1)
            for s in (self.setups[a] for a in self.atoms)])

    def pack(self, nt_sR: Array, D_sx: Array) -> Array:
        rows = np.concatenate([nt_sR.reshape(len(nt_sR), -1), D_sx], axis=1)
        return spin_transform(rows, 1.0)

    def unpack(self, rows: Array) -> tuple[Array, Array]:
        if len(rows) == 2:
            rows = spin_transform(rows.copy(), 0.5)
        return self.grids(rows), rows[:, self.points:]

    def grids(self, rows: Array) -> Array:
        """A view of the smooth part."""
        return rows[:, :self.points].reshape(len(rows), *self.shape)

    def compensated(self, rows: Array, monopoles: bool = False) -> Array:
        """The smooth part plus the compensation charges, less their constant."""
        n_sR = self.desc.empty(len(rows))
        n_sR.data[:] = self.grids(rows)
        Q_asL = self.ghat.empty(len(rows))
        Q_sx = (self._multipoles @ rows[:, self.points:].T).T
        kept = self._monopole_indices if monopoles else slice(None)
        Q_asL.data[:] = 0.0
        Q_asL.data[:, kept] = Q_sx[:, kept]
        self.ghat.add_to(n_sR, Q_asL)
        return np.asarray(n_sR.data)

    def _moments_of(self, v_sR: Array) -> Array:
        return np.asarray(self.ghat.integrate(self.desc.from_data(v_sR)).data)

    def adjoint(self, v_sR: Array) -> Array:
        """The rows w for which w . r is the integral of v compensated(r)."""
        rows = np.empty((len(v_sR), self.width))
        np.multiply(v_sR, self.desc.dv, out=self.grids(rows))
        rows[:, self.points:] = self._moments_of(v_sR) @ self._multipoles
        return rows

    def as_row(self, v_R: Array) -> Array:
        """A potential on the grid, then its mean at each atom's entries."""
        v_a = self._moments_of(v_R[None])[0, self._monopole_indices]
        return np.concatenate([v_R.ravel(), np.repeat(
            v_a / np.sqrt(4 * np.pi), self.atom_sizes[self.atoms])])

    @cached_property
    def counter(self) -> Array:
        """``row @ counter`` is this rank's share of a row's electrons."""
        return np.asarray(self.adjoint(np.ones((1, *self.shape)))[0])

    def local_moments(self, rows: Array) -> Array:
        """This rank's share of the moments in the spheres: atoms by axes."""
        moments = np.zeros((len(self.setups), len(rows) - 1))
        moments[self.atoms] = self._spheres @ rows[1:, self.points:].T
        return moments
