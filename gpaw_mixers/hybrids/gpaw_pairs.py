"""GPAW's exchange operator in pw mode, with the same result for less work.

    V psi_n = -fraction / N_k  sum_m f_m psi_m v(psi_m^* psi_n + compensation charges)

GPAW sets up the Coulomb kernel and the compensation charges anew for each pair of
k-points, and takes three transforms for each pair of bands. Here they are kept, empty
orbitals are skipped, and the sum over m is taken on the grid, which saves a transform.
"""

from typing import Any

import numpy as np

from gpaw_mixers.hybrids.gpaw_operator import ExactExchange, Orbitals
from gpaw_mixers.linalg.memory import CARRIED_SHARE, FEW_ROWS, KEPT_BYTES
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.types import AtomArrays, PWDesc
from gpaw_mixers.seam.wave_functions import expansion_of
from gpaw_mixers.support.scales import NEGLIGIBLE


class Transfer:
    """The Coulomb kernel and the compensation charges for a difference of k-points."""

    def __init__(self, exchange: ExactExchange, waves: PWDesc) -> None:
        self.indices, self.kernel = waves.indices_cG, exchange.coulomb(waves)
        functions = exchange.compensation_charges(waves)
        self.charges = expansion_of(functions)
        self.sizes = [size for size, in functions.layout.shape_a]
        self.phases = np.repeat(self.charges.eikR_a, self.sizes)
        self.bytes = self.charges.Y_GL.nbytes + 12 * self.kernel.nbytes


class SphereTransform:
    """GPAW's transform, between the grid and one sphere of plane waves."""

    def __init__(self, plan: Any, indices: Array) -> None:
        self.plan, self.grid, self.waves = plan, plan.tmp_R[0], plan.tmp_Q.reshape(-1)
        shape = plan.tmp_Q.shape[1:]
        self.places = np.ravel_multi_index(tuple(indices), shape, mode='wrap')
        self.real = self.grid.dtype.kind == 'f'
        # A real function stores half of its waves, but its box has a whole plane.
        self.plane = np.flatnonzero(self.real & (indices[2] == 0) & indices.any(axis=0))
        self.mirrored = np.ravel_multi_index(tuple(-indices[:, self.plane]), shape,
                                             mode='wrap')

    def to_waves(self, out: Array) -> None:
        """Transform ``grid``, with no division by its size."""
        self.plan.fft()
        self.waves.take(self.places, out=out, mode='clip')

    def to_grid(self, coefficients: Array) -> Array:
        self.waves.fill(0.0)
        self.waves[self.places] = coefficients
        if self.real:
            self.waves[self.mirrored] = coefficients[self.plane].conj()
        self.plan.ifft()
        return np.asarray(self.grid)


class PairSums:
    """The sums of one geometry, over this rank's share of GPAW's orbitals."""

    def __init__(self, exchange: ExactExchange) -> None:
        self.exchange = exchange
        self.transfers: dict[tuple[float, ...], Transfer] = {}
        self.kept_bytes = 0

    def add(self, states: Any, projections: AtomArrays, spin: int, images: Array,
            atomic: Array) -> None:
        """Add V psi to ``images``, and its factors of the projectors to ``atomic``."""
        desc, orbitals = states.desc, self.exchange.orbitals(spin)
        box = SphereTransform(self.exchange.plan, desc.indices_cG)
        for start in range(0, len(images) if orbitals else 0, FEW_ROWS):
            bands = slice(start, start + FEW_ROWS)
            grids = np.empty((len(images[bands]), *box.grid.shape), box.grid.dtype)
            for grid, state in zip(grids, states.data[bands], strict=True):
                grid[:] = box.to_grid(state)
            sums = np.zeros_like(grids)
            for each in orbitals:
                self._add_k_point(each, desc, grids, sums,
                                  [P_ni[bands] for P_ni in projections.values()],
                                  atomic[bands])
            for image, grid in zip(images[bands], sums, strict=True):
                np.multiply(grid, 1 / grid.size, out=box.grid)
                box.to_waves(image)

    def _transfer(self, desc: Any, difference: Array) -> tuple[Transfer, Array]:
        """Differences that a lattice vector parts share one; return that vector too."""
        shift = np.floor(difference + 0.499)
        key = tuple((difference - shift).round(9).tolist())
        if (transfer := self.transfers.get(key)) is None:
            transfer = Transfer(self.exchange, desc.new(kpt=difference - shift))
            if self.kept_bytes < max(KEPT_BYTES, CARRIED_SHARE * self.exchange.bytes):
                self.transfers[key] = transfer
                self.kept_bytes += transfer.bytes
        return transfer, shift.astype(int)

    def _add_k_point(self, orbitals: Orbitals, desc: Any, grids: Array, sums: Array,
                     projections: list[Array], atomic: Array) -> None:
        filled = np.flatnonzero(abs(orbitals.occupations) > NEGLIGIBLE)
        if not len(filled):
            return
        transfer, shift = self._transfer(desc, desc.kpt_c - orbitals.k_point)
        box = SphereTransform(self.exchange.plan, transfer.indices - shift[:, None])
        charges, points = transfer.charges.expand(), box.grid.size
        step = max(FEW_ROWS // len(grids), 1)
        for group in np.split(filled, range(step, len(filled), step)):
            # [orbital, band, wave]
            pairs = np.empty((len(group), len(grids), len(box.places)), complex)
            for m, densities in zip(group, pairs, strict=True):
                conjugate = orbitals.grids[m].conj()
                for grid, density in zip(grids, densities, strict=True):
                    np.multiply(grid, conjugate, out=box.grid)
                    box.to_waves(density)
            rows = pairs.reshape(-1, len(box.places)).view(charges.dtype)
            couplings = [each[group] for each in orbitals.couplings]
            multipoles = np.dstack([P_ni @ Q_miL for P_ni, Q_miL
                                    in zip(projections, couplings, strict=True)])
            multipoles *= transfer.phases.conj() * (points / desc.dv)
            rows += multipoles.reshape(len(rows), -1) @ charges.T

            pairs *= transfer.kernel * orbitals.occupations[group, None, None] * (
                -self.exchange.share / points)
            for m, potentials in zip(group, pairs, strict=True):
                orbital = orbitals.grids[m]
                for total, potential in zip(sums, potentials, strict=True):
                    grid = box.to_grid(potential)
                    grid *= orbital
                    total += grid
            if box.real:  # G and -G are stored as one, and G = 0 counts half
                rows[:, 0] /= 2
            moments = (1 + box.real) * (rows.conj() @ charges) * transfer.phases.conj()
            by_atom = np.split(moments.reshape(multipoles.shape),
                               np.cumsum(transfer.sizes)[:-1], axis=2)
            atomic += np.hstack([
                (each @ Q_miL.swapaxes(1, 2)).sum(axis=0)
                for each, Q_miL in zip(by_atom, couplings, strict=True)]).conj()
