"""The response of the calculated bands, by Adler and Wiser's sum.

    -dn = sum_nm (f_m - f_n) / (e_n - e_m) <m|V|n> psi_m psi_n*

The Fermi level keeps the number of electrons. A potential is a function on the
long waves' periodic grid, and matrices [component, entry] of all atoms; so is a
density, with a grid for each component. The ranks that share a k-point each
take a part of the points and of the atoms.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from gpaw_mixers.linalg.parallel import edges
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.host import WaveFunctions
from gpaw_mixers.system.layout import Layout

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]],
                  [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# A band this many smearing widths from the Fermi level is full or empty to 0.3%.
EDGE = 6.0
# Hartree below the Fermi level. Deeper bands count as part of the plasmon pole.
DEEPEST = 0.7
# In grid points times bands: how many k-points are worked on at once, and how many
# stay in memory during a step.
BATCH, KEPT = 2e6, 1.5e7


@dataclass
class Batch:
    """Some k-points and spins, along the first axis of each array."""

    members: range
    bands: slice
    energies: Array     # [u, band]
    weights: Array      # [u]
    pairs: Array        # [u, n not full, m not empty]: (f_m - f_n) / (e_n - e_m) / 2
    slopes: Array       # [u, n not full]: -df/de, with the k-point's weight
    spin: Array         # [u, component, spinor, spinor]
    reservoirs: Array   # [reservoir, u]: the states that share a Fermi level
    projections: Array  # [u, band, spinor, this rank's projectors]
    states: Array | None = None  # [u, band, spinor, this rank's points]


def _pairs(energies: Array, width: float) -> tuple[Array, Array]:
    f = np.where(abs(energies) < EDGE * width, expit(-energies / width), energies < 0)
    slopes = f * (1 - f) / width
    room = int((energies < -EDGE * width).sum(axis=1).min())
    filled = int((energies < EDGE * width).sum(axis=1).max())
    gaps = energies[:, room:, None] - energies[:, None, :filled]
    close = abs(gaps) < 1e-3 * width
    quotients = (f[:, None, :filled] - f[:, room:, None]) / np.where(close, 1, gaps)
    pairs = np.where(close, (slopes[:, room:, None] + slopes[:, None, :filled]) / 2,
                     quotients)
    # The sum doubles each pair, and a pair of partly filled bands occurs twice in it.
    pairs[:, :max(filled - room, 0), room:] /= 2
    return pairs, slopes[:, room:]


class BandResponse:
    """The response -chi_0 before any symmetrisation: symmetric and semidefinite."""

    def __init__(self, layout: Layout, states: WaveFunctions, bands: Bands,
                 width: float) -> None:
        self.layout, self.source, self.bands = layout, states, bands
        self.shape = layout.waves.intervals
        self.size = int(np.prod(self.shape))
        group = states.comm
        self.points = slice(*edges(self.size, group.size)[group.rank:][:2])
        sizes = np.array([len(kind.sphere) for kind in layout.geometry.species], int)
        own = np.arange(len(sizes)) % group.size == group.rank
        self.columns = np.repeat(own, sizes)
        # For each of this rank's atoms: its projectors, and its real entries
        step = 1 + layout.geometry.complex_matrices
        self.atoms = [(slice(last - size, last), slice(end - step * size**2, end, step))
                      for size, last, end in zip(sizes[own], sizes[own].cumsum(),
                                                 layout.atom_sizes.cumsum()[own],
                                                 strict=True)]

        per_kpt = len(bands.energies[0]) * self.size / group.size
        count, total = max(int(BATCH / per_kpt), 1), len(bands.energies)
        self.batches = [self._batch(range(u, min(u + count, total)), width)
                        for u in range(0, total, count)]
        for batch in self.batches:
            if not batch.members.start or batch.members.stop * per_kpt < KEPT:
                batch.states = self._states(batch)
        self.fermi_surfaces = [self._fermi_surface(i)
                               for i in range(1 + bands.fixed_moment)]

    def _batch(self, members: range, width: float) -> Batch:
        bands, components = self.bands, self.layout.components
        energies = np.array([bands.energies[u] for u in members])
        kept = slice(int((energies < -DEEPEST).sum(axis=1).min()), energies.shape[1])
        pairs, slopes = _pairs(energies[:, kept], width)
        weights = np.array(bands.weights)[members]
        spins = np.array(bands.spins)[members]
        signs = np.array([spins * 0 + 1, 1 - 2 * spins]).T[:, :components, None, None]
        return Batch(
            members, kept, energies[:, kept], weights, weights[:, None, None] * pairs,
            weights[:, None] * slopes,
            np.array([PAULI] * len(spins)) if components == 4 else signs,
            np.array([spins == 0, spins == 1] if bands.fixed_moment else [spins >= 0]),
            np.array([self.source.projections(u)[kept][..., self.columns]
                      for u in members]))

    def _states(self, batch: Batch) -> Array:
        if batch.states is not None:
            return batch.states
        return np.array([self.source.long_waves(u, batch.bands, self.shape, self.points)
                         for u in batch.members])

    def density(self, weigh: Callable[[Batch], Array]) -> tuple[Array, Array, float]:
        """The density of each batch's top bands, with weights [u, n]; and their sum."""
        sums = self._zeros()
        for batch in self.batches:
            weights = weigh(batch)
            first = batch.projections.shape[1] - weights.shape[1]
            used = np.flatnonzero(weights.any(axis=0))
            if len(used):
                half = weights[:, used[0]:used[-1] + 1, None, None] / 2
                bands = slice(first + used[0], first + used[-1] + 1)
                states, projections = (self._states(batch)[:, bands],
                                       batch.projections[:, bands])
                self._add(sums, batch, states, half.astype(np.float32) * states,
                          projections, half * projections)
            sums[2][0] += weights.sum()
        grids, matrices, (count, _) = self._total(sums)
        return grids.reshape(len(grids), *self.shape), matrices, count

    def _fermi_surface(self, reservoir: int) -> tuple[Array, Array]:
        """The density that a rise of the Fermi level adds, per electron."""
        grids, matrices, count = self.density(
            lambda batch: batch.slopes * batch.reservoirs[reservoir, :, None])
        scale = 1 / count if count > 0 else 0.0
        return scale * grids, scale * matrices

    def _zeros(self) -> tuple[Array, Array, Array]:
        n = self.layout.components
        return (np.zeros((n, self.size)), np.zeros((n, self.layout.atom_sizes.sum())),
                np.zeros(2))

    def _total(self, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        sums[2][:] /= self.source.comm.size
        for part in sums:
            if part.size:
                self.layout.geometry.decomposition.world.sum(part)
        return sums

    def _add(self, sums: tuple[Array, Array, Array], batch: Batch, states: Array,
             changes: Array, projections: Array, changed: Array) -> None:
        """Add 2 Re psi* dpsi."""
        grids, matrices, _ = sums
        products = np.einsum('unsx,untx->ustx', states.conj(), changes)
        grids[:, self.points] += 2 * np.tensordot(
            batch.spin, products, axes=([0, 2, 3], [0, 1, 2])).real
        shape = (int(np.prod(changed.shape[:3])), changed.shape[3])
        left = projections.conj().reshape(shape)
        right = np.einsum('ucst,unti->cunsi', batch.spin, changed).reshape(
            len(matrices), *shape)
        for own, entries in self.atoms:
            half = (left[:, own].T @ right[:, :, own]).real
            matrices[:, entries] += (half + half.swapaxes(1, 2)).reshape(len(half), -1)

    def _elements(self, batch: Batch, states: Array, grid: Array,
                  matrices: Array) -> Array:
        """<m|V|n>, with the shape of ``pairs``."""
        _, rooms, filled = batch.pairs.shape
        room = slice(states.shape[1] - rooms, None)
        projections = batch.projections[:, room]
        acted = np.empty((len(matrices), *projections.shape), projections.dtype)
        for own, entries in self.atoms:
            size = own.stop - own.start
            acted[..., own] = projections[..., own] @ matrices[:, entries].reshape(
                len(matrices), 1, 1, size, size)
        atomic = np.einsum('ucst,cunti->unsi', batch.spin, acted)
        elements = np.ascontiguousarray(
            _overlaps(states[:, room] * grid, states[:, :filled])
            + _overlaps(atomic, batch.projections[:, :filled]))
        if elements.size:
            self.source.comm.sum(elements)
        return elements

    def __call__(self, grid: Array, matrices: Array) -> tuple[Array, Array]:
        grid = (self.layout.waves.dv * grid.ravel()[self.points]).astype(np.float32)
        sums = self._zeros()
        for batch in self.batches:
            states = self._states(batch)
            elements = self._elements(batch, states, grid, matrices)
            first = states.shape[1] - elements.shape[1]
            levels = elements.diagonal(first, 1, 2).real
            sums[2][:len(batch.reservoirs)] += batch.reservoirs @ (
                batch.slopes[:, :levels.shape[1]] * levels).sum(axis=1)
            mixing = batch.pairs * elements
            self._add(sums, batch, states[:, first:], _combined(mixing, states),
                      batch.projections[:, first:],
                      _combined(mixing, batch.projections))
        grids, matrices, rises = self._total(sums)
        grids = grids.reshape(len(grids), *self.shape)
        for (on_grid, on_atoms), rise in zip(self.fermi_surfaces, rises, strict=False):
            grids -= rise * on_grid
            matrices -= rise * on_atoms
        return grids, matrices


def _rows(array: Array) -> Array:
    return array.reshape(*array.shape[:2], array.shape[2] * array.shape[3])


def _overlaps(a: Array, b: Array) -> Array:
    """<b|a>. ``a`` is overwritten, which saves a copy."""
    return np.asarray(_rows(np.conjugate(a, out=a)) @ _rows(b).swapaxes(1, 2)).conj()


def _combined(coefficients: Array, states: Array) -> Array:
    rows = _rows(states)[:, :coefficients.shape[2]]
    return np.asarray(coefficients.astype(states.dtype) @ rows).reshape(
        *coefficients.shape[:2], *states.shape[2:])
