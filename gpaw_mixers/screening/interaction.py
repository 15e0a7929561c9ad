"""The kernel K of the bands' response, from sources to potentials.

    V = Coulomb (smooth density + a Gaussian for each atom's monopole)
    W = on-site kernel x occupations, for each open shell

Sources and potentials are vectors: the long waves' amplitudes, and then the shells.
Their dot product is an energy.
"""

import numpy as np

from gpaw_mixers.linalg.resampling import Gaussians, GridSymmetry
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.screening.base import Report
from gpaw_mixers.screening.dyson import DysonEquation
from gpaw_mixers.screening.shells import Shells, ShellSymmetry
from gpaw_mixers.system.host import Observation, WaveFunctions
from gpaw_mixers.system.layout import Layout

# Bohr: the width of a 3d atom's compensation charge. A wider one would leave out
# part of a shell's own repulsion, and the step would overshoot.
COMPENSATION_WIDTH = 0.4


class Interaction:
    """The kernel K of one geometry."""

    def __init__(self, layout: Layout, states: WaveFunctions, report: Report,
                 observation: Observation, shell_weight: float) -> None:
        self.shell_weight = shell_weight
        self.layout, self.waves = layout, layout.waves
        self.local_functional = observation.local_functional
        geometry, waves = layout.geometry, layout.waves
        self.shells = Shells(layout)
        self.shell_symmetry = ShellSymmetry(self.shells, states.shell_symmetries)
        rotations, translations = states.symmetries()
        self.symmetry = (GridSymmetry(waves, rotations, translations)
                         if len(rotations) > 1 else None)
        self.coulomb = DysonEquation(waves, np.zeros_like(waves.g2), report,
                                     observation.dipole_axis)
        self.gaussians = Gaussians(waves, geometry.positions, COMPENSATION_WIDTH)
        # For each entry of the atoms' matrices: its atom, and the charge it adds
        self.atom_of = np.repeat(np.arange(len(geometry.species)), layout.atom_sizes)
        self.monopoles = np.zeros(len(self.atom_of))
        self.monopoles[::1 + geometry.complex_matrices] = np.concatenate([[], *(
            np.sqrt(4 * np.pi) * kind.multipoles[..., 0].ravel()
            for kind in geometry.species)])

    def follow(self, matrices: Array) -> None:
        """Update the on-site kernel, whose exchange depends on the moments."""
        self.on_site = self.shells.kernel(self.shells.occupations(matrices),
                                          self.local_functional)

    def charge(self, smooth: Array, matrices: Array) -> Array:
        monopoles = np.bincount(self.atom_of, self.monopoles * matrices,
                                len(self.layout.atom_sizes))
        charge, waves = smooth + self.gaussians.density(monopoles), self.waves
        return (waves.analyse(self.symmetry(waves.synthesise(charge))) if self.symmetry
                else charge)

    def sources(self, smooth: Array, matrices: Array) -> Array:
        """Of a smooth charge, and all atoms' matrices [component, entry]."""
        return np.append(self.waves.dv * self.charge(smooth, matrices[0]),
                         self.shell_symmetry(self.shells.occupations(matrices)))

    def acting(self, potential: Array) -> tuple[Array, Array]:
        """The adjoint of ``sources``: a smooth potential, and the atoms' matrices."""
        smooth, on_site = self.split(potential)
        matrices = self.shells.as_matrices(on_site)
        matrices[0] += self.monopoles * self.gaussians.means(smooth)[self.atom_of]
        return smooth, matrices

    def __call__(self, sources: Array) -> Array:
        charge, occupations = self.split(sources)
        flat = occupations.reshape(*occupations.shape[:2], self.on_site.shape[2])
        return np.append(self.coulomb.potential(charge / self.waves.dv),
                         np.einsum('acidj,daj->cai', self.on_site, flat))

    def norm(self, sources: Array) -> float:
        """The size of some sources, in a metric like the mixer's."""
        charge, occupations = self.split(sources)
        return float(np.sqrt(np.vdot(charge, charge) / self.waves.dv
                             + self.shell_weight * np.vdot(occupations, occupations)))

    def split(self, vector: Array) -> tuple[Array, Array]:
        g2 = self.waves.g2
        return (vector[:g2.size].reshape(g2.shape),
                vector[g2.size:].reshape(self.layout.components, *self.shells.shape))
