"""The response of the shells' occupation matrices, by Adler and Wiser's sum.

    -dn = sum_nm (f_m - f_n) / (e_n - e_m) <n|V|m> |m><n|,

projected on the shells, with the Fermi level keeping the number of electrons.
Occupations and potentials are arrays [component, shell, m, m'], where the
components are the charge and the axes of the magnetisation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from gpaw_mixers.linalg.space import Array, Operator

# The few stiffest and softest modes matter; the rest are left as they are.
LANCZOS_VECTORS = 12

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]],
                  [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass
class ProjectedBands:
    """One rank's k-points and spins, along the first axis of each array."""

    amplitudes: Array  # [u, band, shell, spinor, m]
    energies: Array    # [u, band], from the Fermi level
    weights: Array     # [u]
    spin: Array        # [u, component, spinor, spinor]
    reservoirs: Array  # [reservoir, u]: the states that share a Fermi level


class ShellResponse:
    """-chi_0 at a fixed number of electrons: symmetric and semidefinite."""

    def __init__(self, bands: ProjectedBands, width: float,
                 total: Operator, symmetrise: Operator) -> None:
        self.bands = bands
        self.total = total
        self.symmetrise = symmetrise
        e = bands.energies
        f = expit(-e / width)
        slope = f * (1 - f) / width
        gaps = e[:, :, None] - e[:, None, :]
        close = abs(gaps) < 1e-3 * width
        self.pairs = bands.weights[:, None, None] * np.where(
            close, (slope[:, :, None] + slope[:, None, :]) / 2,
            (f[:, None, :] - f[:, :, None]) / np.where(close, 1.0, gaps))

        self.fermi_surfaces = []
        for members in bands.reservoirs:
            states = (members * bands.weights)[:, None] * slope
            (count,) = total(np.array([states.sum()]))
            if count > 1e-12:
                weighted = states[:, :, None, None, None] * bands.amplitudes
                self.fermi_surfaces.append(
                    self._occupations(weighted) / np.sqrt(count))

    def _by_shell(self, array: Array) -> Array:
        """[u, shell, band, spinor and m]"""
        return array.reshape(*array.shape[:3], -1).transpose(0, 2, 1, 3)

    def _occupations(self, changed: Array) -> Array:
        amplitudes = self.bands.amplitudes
        u, _, shells, spinors, m = amplitudes.shape
        products = (self._by_shell(amplitudes).conj().swapaxes(2, 3)
                    @ self._by_shell(changed))
        matrices = np.tensordot(
            self.bands.spin, products.reshape(u, shells, spinors, m, spinors, m),
            axes=([0, 2, 3], [0, 2, 4])).real
        # Rounding's antisymmetric part would grow: Hubbard's U feeds it back.
        matrices = (matrices + matrices.swapaxes(2, 3)) / 2
        return self.symmetrise(self.total(np.ascontiguousarray(matrices)))

    def _elements(self, potential: Array) -> Array:
        """<n'|V|n>, with n first."""
        amplitudes = self.bands.amplitudes
        u, n, shells, spinors, m = amplitudes.shape
        local = np.einsum('ucst,caij->uatjsi', self.bands.spin, potential)
        acted = self._by_shell(amplitudes) @ local.reshape(
            u, shells, spinors * m, spinors * m)
        return (acted.transpose(0, 2, 1, 3).reshape(u, n, -1)
                @ amplitudes.reshape(u, n, -1).conj().swapaxes(1, 2))

    def __call__(self, potential: Array) -> Array:
        amplitudes = self.bands.amplitudes
        changed = ((self.pairs * self._elements(potential))
                   @ amplitudes.reshape(*amplitudes.shape[:2], -1))
        result = self._occupations(changed.reshape(amplitudes.shape))
        for surface in self.fermi_surfaces:
            result -= np.vdot(surface, potential) * surface
        return result


def solve_with_floor(source: Array, response: Operator, kernel: Operator,
                     floor: float, decide: Callable[[bool], bool]) -> Array:
    """Solve (1 + response kernel) y = source, by Lanczos.

    The operator's eigenvalues are the mu of Dederichs and Zeller. Those below
    ``floor`` are raised to it, so that y goes downhill also along a mode
    that is unstable, where Newton's step would climb to the saddle point.
    """
    potentials: list[Array] = []
    images: list[Array] = []
    driving = trial = kernel(source)
    for _ in range(LANCZOS_VECTORS):
        image = response(trial)
        before = np.vdot(trial, image)
        for _ in range(2):
            for potential, old_image in zip(potentials, images, strict=True):
                overlap = np.vdot(old_image, trial)
                trial = trial - overlap * potential
                image = image - overlap * old_image
        square = np.vdot(trial, image)
        if decide(bool(square <= 1e-8 * before or before <= 0)):
            break
        potentials.append(trial / np.sqrt(square))
        images.append(image / np.sqrt(square))
        trial = kernel(images[-1])
    if not images:
        return source
    basis = np.reshape(images, (len(images), -1))
    projected = basis @ np.reshape([kernel(image) for image in images],
                                   basis.shape).T
    feedback, modes = np.linalg.eigh(projected)
    mu = np.maximum(1 + feedback, floor)
    # (1 - 1/mu) / feedback, without 0/0
    factors = np.minimum(1.0, (1 - floor) / np.maximum(-feedback, 1e-300)) / mu
    coefficients = modes @ (factors * (modes.T @ (basis @ driving.ravel())))
    return source - (coefficients @ basis).reshape(source.shape)
