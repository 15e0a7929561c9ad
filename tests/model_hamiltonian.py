"""A chain of planes that stands in for GPAW, behind the protocols of ``system``.

Electrons move along z in the Hartree potential of Gaussian ions. An ion may have
five local orbitals with a Hubbard U, whose occupations are its density matrix.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import circulant
from scipy.optimize import brentq
from scipy.special import expit

from gpaw_mixers import Auto
from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.resampling import resampled
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.mixing.sequence import RunSequence
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.geometry import Orbital, PartialWaves
from gpaw_mixers.system.host import Observation

SIDE, SPACING, STEP = 5.0, 4.0, 0.5  # bohr: across, between ions, of the grid
ACROSS = 8  # grid points
Y00 = (4 * np.pi)**-0.5


class OneRank:
    rank, size = 0, 1

    def sum(self, array):
        pass

    max = sum


@dataclass(frozen=True)
class Ion:
    hubbard: float | None = None  # hartree; None for an ion without a shell

    @property
    def sphere(self):
        return np.eye(0 if self.hubbard is None else 5)

    @property
    def multipoles(self):
        return Y00 * self.sphere[:, :, None]

    @property
    def orbitals(self):
        return [Orbital(0, 1.0, 7.0, lambda r: np.exp(-r**2 / 8) / (4 * np.pi)**0.25)]

    @property
    def partial_waves(self):
        if self.hubbard is None:
            return None
        r = np.linspace(0, 8, 200)
        wave = r**2 * np.exp(-2 * r)
        wave /= np.sqrt(r[1] * (r * wave) @ (r * wave))
        return PartialWaves(
            r, np.full_like(r, r[1]), np.array([3]), np.array([2]), np.array([4.0]),
            wave[None], 0 * r, {2: self.hubbard},
            lambda momentum: Y00 * np.eye(5)[:, :, None] * np.eye(25)[0],
            lambda n, local: 0 * n)


class Planes:
    """Atom-centred functions, averaged over x and y."""

    def __init__(self, profiles):
        self.profiles = np.array(profiles)

    def add(self, grids, coefficients):
        grids += (coefficients @ self.profiles)[:, None, None]

    def integrate(self, grids):
        return grids.mean(axis=(1, 2)) @ self.profiles.T * SIDE**2 * STEP


class Chain:
    components, complex_matrices = 1, False
    periodic = np.ones(3, bool)
    decomposition = Decomposition(OneRank(), OneRank())

    def __init__(self, heights, length, ion):
        self.heights, self.length = np.array(heights), length
        self.z = np.arange(0, length, STEP)
        size = np.array([ACROSS, ACROSS, len(self.z)])
        self.box = Box(np.diag([SIDE, SIDE, length]), size, ~self.periodic, 0 * size,
                       size, lambda parts: parts)
        self.positions = np.outer(self.heights / length, [0, 0, 1])
        self.species = [ion] * len(heights)
        self.own_atoms = np.arange(len(heights))
        self.distances = ((self.z - self.heights[:, None] + length / 2) % length
                          - length / 2)

    def gaussians(self, width):
        """One electron on each ion."""
        return (np.exp(-(self.distances / width)**2 / 2)
                / (np.sqrt(2 * np.pi) * width * SIDE**2))

    def compensation_charges(self):
        return Planes(self.gaussians(0.8) / Y00)

    def place(self, radials):
        profiles = []
        for distance, own in zip(self.distances, radials, strict=True):
            for radial in own:
                r = np.linspace(0, radial.radius, len(radial.values))
                outside = np.cumsum((radial.values * r * r[1])[::-1])[::-1]
                profiles.append(
                    np.interp(abs(distance), r, outside) / (2 * Y00 * SIDE**2)
                )
        return Planes(profiles)


class Model:
    """``lag`` is the share of a change of H that its eigensolver misses in a step."""

    def __init__(self, mixer, ions=8, vacuum=0.0, hubbard=None, smearing=0.02, lag=0.0,
                 seed=0):
        self.ion, self.smearing, self.lag = Ion(hubbard), smearing, lag
        self.shell = len(self.ion.sphere)
        rng = np.random.default_rng(seed)
        self.chain = Chain(SPACING * np.arange(ions) + rng.normal(0, 0.2, ions),
                           SPACING * ions + vacuum, self.ion)
        self.crystal_field = rng.normal(0, 0.02, (ions, self.shell))
        self.hopping = rng.normal(0, 0.03, (ions, self.shell, 3))
        self.in_shell = 0.8 * self.shell
        self.observation = Observation(*[ions * (1 + self.in_shell)] * 2)
        self.smooth = self.chain.gaussians(2**0.5).sum(axis=0)
        self.matrices = np.array([0.8 * self.ion.sphere] * ions)
        self.sequence = RunSequence(mixer._plan(), self.chain)
        self.lines, self.solved = [], None

    @cached_property
    def _g2(self):
        return (2 * np.pi * np.fft.fftfreq(len(self.chain.z), STEP))**2

    def hartree(self, charge):
        return np.fft.ifft(4 * np.pi * np.fft.fft(charge)
                           / np.where(self._g2 > 0, self._g2, np.inf)).real

    def hamiltonian(self):
        chain, points, g2 = self.chain, len(self.chain.z), self._g2
        cores = chain.gaussians(0.8)
        charge = (self.smooth - chain.gaussians(1.0).sum(axis=0)
                  + (np.einsum('aii->a', self.matrices) - self.in_shell) @ cores)
        hartree = self.hartree(charge)
        h = np.zeros([points + self.crystal_field.size] * 2)
        h[:points, :points] = circulant(np.fft.ifft(g2 / 2).real) + np.diag(
            hartree - 10 * chain.gaussians(1.5).sum(axis=0))
        for a, d in enumerate(self.matrices if self.shell else []):
            own = slice(points + 5 * a, points + 5 * a + 5)
            level = (cores[a] @ hartree * SIDE**2 * STEP
                     + 0.3 * (np.trace(d) - self.in_shell))
            h[own, own] = (np.diag(level + self.crystal_field[a])
                           + self.ion.hubbard / 2 * (np.eye(5) - d))
            x = chain.distances[a]
            h[own, :points] = self.hopping[a] @ (x**np.c_[:3] * np.exp(-x**2 / 2))
            h[:points, own] = h[own, :points].T
        return h

    def solve(self):
        """Replace the input density with the output."""
        h = self.hamiltonian()
        behind = 0 * h if self.solved is None else self.lag * (self.solved - h)
        self.solved = h + behind
        levels, self.vectors = np.linalg.eigh(self.solved)
        self.fermi_level = brentq(
            lambda mu: 2 * expit((mu - levels) / self.smearing).sum()
            - self.observation.electrons, levels[0] - 1, levels[-1], xtol=1e-14)
        self.levels = levels - self.fermi_level
        self.occupations = expit(-self.levels / self.smearing)
        coupling = self.vectors.T @ behind @ self.vectors
        error = 2 * self.occupations @ coupling**2 @ (1 - self.occupations)
        self.observation = replace(self.observation, eigensolver_error=error)
        self.write(self.density_of([self.occupations]))

    def converge(self, tolerance=1e-7, maxiter=80):
        """Return the residuals, per electron."""
        self.sequence.reset()
        self.sequence.mix(self)
        residuals = []
        while len(residuals) < maxiter and min(residuals, default=1) > tolerance:
            self.solve()
            residuals.append(self.sequence.mix(self) / self.observation.electrons)
        return residuals

    def move(self, heights):
        self.chain = Chain(heights, self.chain.length, self.ion)
        self.solved = None
        self.sequence.place(self.chain)
        self.sequence.improve_start(self)

    def electrons(self):
        return self.smooth.sum() * SIDE**2 * STEP + np.einsum('aii->', self.matrices)

    def events(self):
        return [event for step in self.sequence.record.steps for event in step.events]

    # The host

    def read(self):
        return (np.tile(self.smooth, (1, ACROSS, ACROSS, 1)),
                self.matrices.reshape(1, -1))

    def write(self, density):
        self.smooth = density[0].mean(axis=(0, 1, 2))
        self.matrices = density[1].reshape(self.matrices.shape).copy()

    def core(self):
        return np.zeros(self.chain.box.size)

    def bands(self):
        return Bands([self.levels], [self.occupations], [2.0], [0], OneRank(), False)

    def _on_shells(self):
        return self.vectors[len(self.chain.z):].T.reshape(
            len(self.vectors), *self.crystal_field.shape)

    def density_of(self, occupations):
        f, local = 2 * occupations[0], self._on_shells()
        smooth = self.vectors[:len(self.chain.z)]**2 @ f / (SIDE**2 * STEP)
        return (np.tile(smooth, (1, ACROSS, ACROSS, 1)),
                np.einsum('n,nai,naj->aij', f, local, local).reshape(1, -1))

    def wave_functions(self):
        return self

    comm = OneRank()

    def projections(self, u):
        return self._on_shells().reshape(len(self.vectors), 1, -1)

    def long_waves(self, u, bands, shape, points):
        lines = self.vectors[:len(self.chain.z), bands].T / np.sqrt(SIDE**2 * STEP)
        grids = np.tile(lines[:, None, None], (1, ACROSS, ACROSS, 1)).astype(np.float32)
        return resampled(grids, self.chain.box, np.zeros(3), shape).reshape(
            len(lines), 1, -1)[..., points]

    def symmetries(self):
        return np.eye(3, dtype=int)[None], np.zeros((1, 3))

    def shell_symmetries(self, momentum):
        return self.chain.own_atoms[None], np.eye(5)[None]

    def electrode(self):
        return None

    def ask_poisson_solver(self, residual, share):
        pass

    def orbitals(self):
        return None

    def double_eigensolver_steps(self):
        return False

    def log(self, text):
        self.lines.append(text)


def tuned(part, **values):
    """``Auto()`` with other tuned numbers."""
    own = Auto._tuning
    tuning = replace(own, **{part: replace(getattr(own, part), **values)})
    return type('Tuned', (Auto,), {'_tuning': tuning})()
