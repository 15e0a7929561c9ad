"""An element's open shell, and the on-site kernel of its occupation matrix n.

    V_ij = sum_L G_ijL (F_L + f_xc) G_klL n_kl - U n_ij / 2

G are Gaunt's coefficients and F_L the Hartree multipoles. F_0 is left out,
since the long waves hold it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.geometry import PartialWaves, Radial, Species

# Electrons per bohr^3 that the neighbours add to a free atom's density.
BACKGROUND = 0.01
# A factor on f_xc: states at the Fermi level are antibonding, and tighter.
CONTRACTION = 1.1
# f_xc is taken between these moments, in electrons and over the filling: it is
# singular where the minority spin has no density.
LEAST_MOMENT, FULLEST_POLARISATION = 0.01, 0.9
HIGHEST_MULTIPOLE = 4  # GPAW aborts if it must put a higher one on a grid
RADIUS = 4.5  # bohr; a 3d orbital has ended there


@dataclass
class Shell:
    """The outermost occupied d or f shell."""

    momentum: int
    projector: Array  # [m, i]: from projections to the orbitals' amplitudes
    embedding: Array  # [m, i]: the bound partial waves
    gaunt: Array      # [m, m', L]
    hartree: Array    # [L]
    radials: list[Radial]  # the smooth multipoles, then the s and p cloud
    waves: PartialWaves
    square: Array   # R^2
    density: Array  # of the free atom
    filling: float
    compensation: float  # of one electron in the shell

    def kernel(self, moment: Array, local_functional: bool) -> Array:
        """[component, m, m', component, m, m'], at this moment's vector."""
        n, m = 1 + len(moment), len(self.gaunt)
        length = np.linalg.norm(moment)
        axis = moment / length if length > 0 else moment
        nn, nm, mm = self._xc_kernel(float(length), local_functional)
        spin = np.empty((n, n))
        spin[0, 0] = nn
        spin[0, 1:] = spin[1:, 0] = nm * axis
        spin[1:, 1:] = mm * np.outer(axis, axis) if n == 4 else mm
        kernel = np.einsum('cd,ijL,klL->cijdkl', spin, self.gaunt, self.gaunt)
        kernel[0, :, :, 0] += np.einsum('ijL,L,klL->ijkl', self.gaunt, self.hartree,
                                        self.gaunt)
        hubbard = self.waves.hubbard.get(self.momentum, 0.0)
        return kernel - hubbard / 2 * np.eye(n * m * m).reshape(kernel.shape)

    def _xc_kernel(self, moment: float, local_functional: bool) -> Array:
        """f_nn, f_nm and f_mm of a spherical atom, between R^2 and R^2."""
        weights = self.square * self.waves.r**2 * self.waves.dr
        n = self.density + BACKGROUND
        electron = self.square / (4 * np.pi)
        moment = np.clip(moment, LEAST_MOMENT, FULLEST_POLARISATION * self.filling)

        def potentials(charge: float, moment: float) -> Array:
            n_sg = (n + np.outer([charge + moment, charge - moment], electron)) / 2
            up, down = self.waves.xc_potential(n_sg, local_functional) @ weights
            return 2 * np.pi * np.array([up + down, up - down])

        h = 1e-3
        base = potentials(0.0, moment)
        nn, nm = (potentials(h, moment) - base) / h
        _, mm = (potentials(0.0, moment + h) - base) / h
        return CONTRACTION * np.array([nn, nm, mm])


def shell_candidates(species: Species) -> list[int]:
    """The occupied d and f waves."""
    if (waves := species.partial_waves) is None:
        return []
    return [j for j, n in enumerate(waves.principal)
            if n > 0 and waves.momenta[j] >= 2 and waves.electrons[j] > 0]


@lru_cache(maxsize=32)
def open_shell(species: Species) -> Shell | None:
    waves, candidates = species.partial_waves, shell_candidates(species)
    if waves is None or not candidates:
        return None
    bound = np.flatnonzero(waves.principal > 0)
    j = max(candidates, key=lambda j: (waves.momenta[j], waves.principal[j]))
    momentum = int(waves.momenta[j])
    first = int((2 * waves.momenta[:j] + 1).sum())
    embedding = np.eye(2 * momentum + 1, len(species.sphere), first)
    overlaps = embedding @ species.sphere

    r, dr = waves.r[1:], waves.dr[1:]
    squares = waves.all_electron**2
    charge = squares[j, 1:] * r**2 * dr
    multipoles = np.arange(0, 2 * momentum + 1, 2)
    slater = [2 * charge @ ((np.cumsum(charge * r**k) - charge * r**k / 2)
                            / r**(k + 1)) for k in multipoles]
    hartree = 4 * np.pi / (2 * multipoles + 1) * slater * (multipoles > 0)
    even = np.concatenate([np.arange(k**2, (k + 1)**2) for k in multipoles])

    x = np.linspace(0, RADIUS, 100)
    smooth = np.interp(x, r, waves.smooth[j, 1:] / r**momentum)**2
    smooth *= np.cos(np.pi * np.clip(x / RADIUS - 0.5, 0, 0.5))**2
    # One electron of the atom's s and p states, against which levels count.
    cloud = np.cos(np.pi / 2 * x / RADIUS)**2
    compensation = np.sqrt(4 * np.pi) * species.multipoles[first, first, 0]
    cloud *= (compensation / x[1] + smooth @ x**(2 * momentum + 2)) / (cloud @ x**2)
    return Shell(
        momentum, overlaps / overlaps[0, first], embedding,
        waves.gaunt(momentum)[:, :, even], np.repeat(hartree, 2 * multipoles + 1),
        [*(Radial(int(k), RADIUS, smooth * x**(2 * momentum - k))
           for k in multipoles if k <= HIGHEST_MULTIPOLE), Radial(0, RADIUS, cloud)],
        waves, squares[j],
        waves.core + waves.electrons[bound] @ squares[bound] / (4 * np.pi),
        waves.electrons[j], compensation)
