"""The exchange and correlation inside a PAW sphere, and its derivative by D_ij.

    E = sum over directions and radii of weight (e[n] - e[pseudo n])
    n_L(r) = sum_ij D_ij Gaunt_ijL phi_i(r) phi_j(r) + core

The density and its gradient are linear in n_L, so each is one matrix product for all
directions, and the derivative is the product with the transposed matrix.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpaw_mixers.linalg.memory import NEAR_CACHE
from gpaw_mixers.linalg.space import Array

# A coarse rule keeps about so many radii. It then errs by 1e-4 to 1e-3 of a change of
# the potential, and by 1e-2 in lithium.
COARSE_RADII = 60
# A coarse rule is corrected anew once a step is below this share of the way since the
# last correction. Its error then stays well below the step's effect.
LEAST_STEP = 0.01


@dataclass(frozen=True)
class Directions:
    """A quadrature on the unit sphere."""

    weights: Array    # their sum is one
    harmonics: Array  # [direction, L]
    gradients: Array  # [direction, L, axis]: r grad Y_L


class Sphere:
    """One species' sphere. Radial functions are [all-electron or pseudo, ..., radius].

    ``products`` are those of two partial waves, and ``cores`` the L = 0 parts of the
    core density in each spin component. ``gaunt`` is [pair ij, product, L], and
    ``kernel`` is called as GPAW's are.
    """

    def __init__(self, radii: Array, steps: Array, products: Array, cores: Array,
                 gaunt: Array, directions: Directions, kernel: Callable[..., None],
                 has_gradient: bool) -> None:
        self.kernel, self.has_gradient = kernel, has_gradient
        self.gaunt = gaunt.transpose(0, 2, 1).reshape(len(gaunt), -1)
        self.weights, self.harmonics = directions.weights, directions.harmonics
        # A gradient on the sphere has only two components.
        axes = np.linalg.svd(directions.gradients)[2][:, :2]
        self.tangents = (axes @ directions.gradients.swapaxes(1, 2)).swapaxes(
            0, 1).reshape(2 * len(axes), -1)
        values = np.concatenate([cores, products], axis=1)
        values = np.array([values, np.gradient(values, axis=-1) / steps])
        # Where both densities are the same, so are their energies.
        used = (radii > 0) & (values[:, 0] != values[:, 1]).any(axis=(0, 1))
        # [value or slope, core or product, point]
        self.cores, self.products = np.split(
            np.concatenate(values[..., used].swapaxes(0, 1), axis=-1), [cores.shape[1]],
            axis=1)
        self.volumes = np.outer([1, -1], (4 * np.pi * radii**2 * steps)[used]).ravel()
        self.inverse_radii = np.tile(1 / radii[used], 2)

    def coarse(self) -> 'Sphere':
        """The same with a coarse rule for the radial integral."""
        count, coarse = len(self.volumes) // 2, copy.copy(self)
        stride = max(round(count / COARSE_RADII), 1)
        kept = np.add.outer([0, count], np.arange(stride // 2, count, stride)).ravel()
        coarse.cores, coarse.products, coarse.volumes, coarse.inverse_radii = (
            each.take(kept, axis=-1) for each in (
                self.cores, self.products, stride * self.volumes, self.inverse_radii))
        return coarse

    def __call__(self, matrices: Array) -> tuple[float, Array]:
        """For the packed D_ij of each spin component."""
        has_gradient = self.has_gradient
        products = self.products[:1 + has_gradient, None]
        # [value or slope, spin, L, point]
        radial = (matrices @ self.gaunt).reshape(
            len(matrices), -1, products.shape[2]) @ products
        radial[:, :, 0] += self.cores[:1 + has_gradient]
        energies, width = np.empty(len(self.volumes)), NEAR_CACHE // len(self.weights)
        for start in range(0, len(energies), width):
            own = slice(start, start + width)
            energies[own] = self.weights @ (
                self._gga(radial[..., own], self.inverse_radii[own])
                if has_gradient else self._lda(radial[0, ..., own]))
        radial *= self.volumes
        by_product = (radial @ products.swapaxes(2, 3)).sum(axis=0)
        return (float(energies @ self.volumes),
                by_product.reshape(len(matrices), -1) @ self.gaunt.T)

    def _lda(self, radial: Array) -> Array:
        """Return the energy density, and replace ``radial`` with dE/d of it."""
        densities = self.harmonics @ radial
        energy, potentials = np.empty(densities.shape[1:]), np.zeros_like(densities)
        self.kernel(energy, densities, potentials)
        radial[:] = self.weights * self.harmonics.T @ potentials
        return energy

    def _gga(self, radial: Array, inverse_radii: Array) -> Array:
        """The same for n_L and its slope."""
        densities = self.harmonics @ radial[0]
        spins, count, width = densities.shape
        gradients = np.empty((spins, 3 * count, width))
        np.matmul(self.harmonics, radial[1], out=gradients[:, :count])
        np.matmul(self.tangents, radial[0] * inverse_radii, out=gradients[:, count:])
        gradients = gradients.reshape(spins, 3, count, width)
        sigmas, by_sigmas = np.zeros((2, 2 * spins - 1, count, width))
        np.einsum('svnx,svnx->snx', gradients, gradients, out=sigmas[::2])
        if spins == 2:
            np.einsum('vnx,vnx->nx', *gradients, out=sigmas[1])
        energy, potentials = np.empty((count, width)), np.zeros_like(densities)
        self.kernel(energy, densities, potentials, sigmas, by_sigmas)
        by_gradients = 2 * by_sigmas[::2, None] * gradients
        if spins == 2:
            by_gradients += by_sigmas[1] * gradients[::-1]
        by_gradients = by_gradients.reshape(spins, 3 * count, width)
        adjoint = self.weights * self.harmonics.T
        radial[0] = adjoint @ potentials + inverse_radii * (
            np.tile(self.weights, 2) * self.tangents.T @ by_gradients[:, count:])
        radial[1] = adjoint @ by_gradients[:, :count]
        return energy


class CoarseAtom:
    """One atom's E and dE/dD along a run: a coarse rule, plus what it last lacked."""

    def __init__(self, sphere: Sphere, coarse: Sphere) -> None:
        self.sphere, self.coarse = sphere, coarse
        self.anchor = self.last = np.empty(0)  # the matrices of two earlier calls

    def __call__(self, matrices: Array, may_be_coarse: bool) -> tuple[float, Array]:
        last, self.last = self.last, matrices.copy()
        if not (may_be_coarse and len(last) and np.linalg.norm(matrices - last)
                >= LEAST_STEP * np.linalg.norm(matrices - self.anchor)):
            self.anchor, self.exact = self.last, self.sphere(matrices)
            vars(self).pop('_defects', None)
            return self.exact
        (energy, slope), (lack, tilt) = self.coarse(matrices), self._defects
        rise = float(np.vdot(tilt, matrices - self.anchor))
        return energy + lack + rise, slope + tilt

    @cached_property
    def _defects(self) -> tuple[float, Array]:
        energy, slope = self.coarse(self.anchor)
        return self.exact[0] - energy, self.exact[1] - slope
