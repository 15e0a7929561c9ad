"""An element's open shell, and the on-site kernel of its occupation matrix n.

    V_ij = sum_L G_ijL (F_L + f_xc) G_klL n_kl - U n_ij / 2

G are Gaunt's coefficients and F_L the Hartree multipoles. F_0 is left out,
since the long waves hold it.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.geometry import PartialWaves, Species

# Electrons per bohr^3 that the neighbours add to a free atom's density.
BACKGROUND = 0.01
# f_xc is evaluated at a moment of at least 0.01, and at most 90% of the shell's
# electrons. It is singular where the minority spin has no density.
LEAST_MOMENT, FULLEST_POLARISATION = 0.01, 0.9
# The multipoles of even l up to 4. GPAW's functionals and grids see no higher ones.
MULTIPOLES_ON_GRIDS = 15
# Natural occupations. Bonding puts up to 0.55 electrons into the orbitals of an empty
# shell, and leaves at least 0.85 in those of a full one.
EMPTY_ORBITAL, FULL_ORBITAL = 0.55, 0.85


def is_part_filled(occupations: Array, insulates: bool) -> bool:
    """From [spin, m, m']. In a metal, all orbitals may have a small share."""
    natural = np.linalg.eigvalsh(occupations)
    return bool(natural.min() < FULL_ORBITAL
                and (natural.max() > EMPTY_ORBITAL or not insulates))


@dataclass
class OpenShell:
    """The outermost occupied d or f shell."""

    momentum: int
    projector: Array  # [m, i]: from projections to the orbitals' amplitudes
    embedding: Array  # [m, i]: the bound partial waves
    gaunt: Array      # [m, m', L]
    hartree: Array    # [L]
    waves: PartialWaves
    square: Array   # R^2
    density: Array  # of the free atom
    filling: float
    # By the moment, to a tenth, and the functional
    _xc_kernels: dict[tuple[float, bool], Array] = field(default_factory=dict)

    def kernel(self, moment: Array, local_functional: bool) -> Array:
        """[component, m, m', component, m, m'], at this moment's vector."""
        n, m = 1 + len(moment), len(self.gaunt)
        length = np.linalg.norm(moment)
        axis = moment / length if length > 0 else moment
        key = round(float(length), 1), local_functional
        if key not in self._xc_kernels:
            self._xc_kernels[key] = self._xc_kernel(*key)
        nn, nm, mm = self._xc_kernels[key]
        spin = np.empty((n, n))
        spin[0, 0] = nn
        spin[0, 1:] = spin[1:, 0] = nm * axis
        spin[1:, 1:] = mm * np.outer(axis, axis) if n == 4 else mm
        felt = self.gaunt[:, :, :MULTIPOLES_ON_GRIDS]
        kernel = np.einsum('cd,ijL,klL->cijdkl', spin, felt, felt)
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
        return np.array([nn, nm, mm])


@lru_cache(maxsize=32)
def open_shell(species: Species) -> OpenShell | None:
    if (waves := species.partial_waves) is None:
        return None
    bound = np.flatnonzero(waves.principal > 0)
    candidates = [j for j in bound if waves.momenta[j] >= 2 and waves.electrons[j] > 0]
    if not candidates:
        return None
    j = max(candidates, key=lambda j: (waves.momenta[j], waves.principal[j]))
    momentum = int(waves.momenta[j])
    first = int((2 * waves.momenta[:j] + 1).sum())
    overlaps = species.sphere[first:first + 2 * momentum + 1]

    r, dr = waves.r[1:], waves.dr[1:]
    squares = waves.all_electron**2
    charge = squares[j, 1:] * r**2 * dr
    multipoles = np.arange(0, 2 * momentum + 1, 2)
    slater = [2 * charge @ ((np.cumsum(charge * r**k) - charge * r**k / 2)
                            / r**(k + 1)) for k in multipoles]
    hartree = 4 * np.pi / (2 * multipoles + 1) * slater * (multipoles > 0)
    even = np.concatenate([np.arange(k**2, (k + 1)**2) for k in multipoles])

    return OpenShell(
        momentum, overlaps / overlaps[0, first],
        np.eye(len(overlaps), len(species.sphere), first),
        waves.gaunt(momentum)[:, :, even], np.repeat(hartree, 2 * multipoles + 1),
        waves, squares[j],
        waves.core + waves.electrons[bound] @ squares[bound] / (4 * np.pi),
        waves.electrons[j])
