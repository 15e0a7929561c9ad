"""Look for a level that the bands have missed.

States keep the symmetry of their start, so a level of another symmetry never enters
them, however low it lies, and no residual shows that it is missing. A random vector
has a part in every level. Its energy is minimised, orthogonal to all the bands, by
locally optimal conjugate gradients (Knyazev, SIAM J. Sci. Comput. 23, 517, 2001).
"""

import math
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.eigensolver.operators import BandPreconditioner, Operators
from gpaw_mixers.eigensolver.space import add_product, times_adjoint
from gpaw_mixers.linalg.space import Array, Operator, single
from gpaw_mixers.support.scales import CROWDING, INDEPENDENT, OCCUPIED

# Hartree: the kinetic energy of the diffuse states that an atomic basis lacks.
KINETIC_SCALE = 0.5
# A level that lies d below the probe's energy, and has the amplitude c in the probe,
# lowers that energy by about (c d)^2 / KINETIC_SCALE in a step. The search ends once
# the steps are so small that c must be below this.
HIDDEN_AMPLITUDE = 0.1
# A lower level's amplitude grows with each step. After this many it stands out.
LEAST_STEPS = 5
# The search takes this long only if the next level is degenerate with the last band.
MOST_STEPS = 40
# Hartree. Levels that are nearer than this count as one, as in single precision.
DEGENERATE = 1e-5
# A band counts if it has this weight in the density or in the criterion.
COUNTS = 1e-4
# A level that is not among the bands may move this many times as far as they do: in
# a slab, a vacuum state and the bands move in opposite directions.
UNSEEN_SHIFT = 2.0
# Hartree. Levels that have moved by less than this need no new probe.
LEAST_CLEARANCE = 2e-4
# Hartree. A model of H moves a low level by less than this.
MODEL_SHIFT = 3e-3


@dataclass
class Level:
    """A state that a probe has found."""

    energy: float  # hartree; infinite if the bands fill the space
    state: Array   # one row in single precision, the same on all band ranks


class Probe:
    """A search outside ``states``, which are this rank's S-orthonormal bands."""

    def __init__(self, operators: Operators, states: Array, projections: Array) -> None:
        self.operators, self.space = operators, operators.space
        self.states, self.projections = single(states), projections
        self.overlaps = operators.atomic_overlap(projections)

    def lowest(self, ceiling: float, rng: np.random.Generator) -> Level:
        """The lowest level outside the bands; only roughly, if above ``ceiling``."""
        start, model = self._noise(rng), self.operators.model
        if model is not None:
            level = self._minimise(model, start, ceiling)
            if level.energy - MODEL_SHIFT > ceiling:
                return Level(level.energy - MODEL_SHIFT, level.state)
            start = level.state
        return self._minimise(self.operators.smooth, start, ceiling)

    def _minimise(self, smooth: Operator, direction: Array, ceiling: float) -> Level:
        operators = self.operators
        # Rows: the state and its last change, each followed by H_smooth of it.
        vectors = np.empty((0, 2, direction.shape[1]), direction.dtype)
        projections = self.projections[:0]
        level = Level(math.inf, direction)
        for step in range(MOST_STEPS):
            if (new := self._outside(direction)) is None:
                break
            vectors = np.concatenate([vectors, [[*new[0], *smooth(new[0])]]])
            projections = np.concatenate([projections, new[1]])
            energy, to_next = self._ritz(vectors, projections)
            vectors = np.tensordot(to_next.astype(vectors.dtype), vectors, 1)
            projections = to_next @ projections
            fall, level = level.energy - energy, Level(energy, vectors[:1, 0])
            distance = max(abs(energy - ceiling), DEGENERATE)
            if (step >= LEAST_STEPS
                    and fall * KINETIC_SCALE < (HIDDEN_AMPLITUDE * distance)**2):
                break
            residual = vectors[:1, 1] - energy * level.state
            operators.add_projectors(
                residual, operators.atomic_hamiltonian(projections[:1])
                - energy * operators.atomic_overlap(projections[:1]))
            direction = operators.precondition.at_scale(residual, KINETIC_SCALE)
        return level

    def _noise(self, rng: np.random.Generator) -> Array:
        like = self.states
        noise = rng.standard_normal(
            (1, like.shape[1] * like.itemsize // 4), np.float32).view(like.dtype)
        if self.space.first_is_halved:
            noise[0, 1] = 0.0  # the imaginary part of a real state's G = 0
        return smoothed(self.operators.precondition, noise)

    def _outside(self, vector: Array) -> tuple[Array, Array] | None:
        """Its normalised part outside the bands, and the projections of that."""
        space = self.space
        projections = self.operators.project(vector)
        inside = space.total(space.own_overlaps(vector, self.states)
                             + times_adjoint(projections, self.overlaps))
        part = np.zeros_like(vector)
        add_product(part, inside, self.states)
        before = space.dots(vector, vector)
        vector = vector - space.over_bands(part)
        projections = projections - space.over_bands(inside @ self.projections)
        before, left = space.agree(space.total(
            np.append(before, space.dots(vector, vector)))).tolist()
        if not left > INDEPENDENT * before:
            return None
        return vector / math.sqrt(left), projections / math.sqrt(left)

    def _ritz(self, vectors: Array, projections: Array) -> tuple[float, Array]:
        """The lowest energy in their span; and the new state and change, as rows."""
        space, operators = self.space, self.operators
        rows = np.ascontiguousarray(vectors[:, 0])
        hamiltonian, overlap = space.agree(space.total(np.array([
            space.own_overlaps(smooth, rows) + times_adjoint(atomic, projections)
            for smooth, atomic in (
                (np.ascontiguousarray(vectors[:, 1]),
                 operators.atomic_hamiltonian(projections)),
                (rows, operators.atomic_overlap(projections)))])))
        sizes, basis = np.linalg.eigh(overlap)
        kept = sizes > 10 * INDEPENDENT * sizes[-1]
        basis = basis[:, kept] / np.sqrt(sizes[kept])
        energies, mixing = np.linalg.eigh(basis.conj().T @ hamiltonian @ basis)
        state = (basis @ mixing[:, 0]).conj()
        change = np.append(0.0, state[1:])
        length = np.linalg.norm(change)
        return (float(space.agree(energies)[0]),
                space.agree(np.array([state, change / length] if length else [state])))


def smoothed(precondition: BandPreconditioner, noise: Array) -> Array:
    for _ in range(3):  # each pass damps short waves by their kinetic energy
        noise = precondition.at_scale(noise, KINETIC_SCALE)
    return noise


def ceiling(energies: Array, weights: Array) -> float:
    """The energy of the first band above those that count, or else of the last band.

    A missed level below it could count too.
    """
    last = np.flatnonzero(weights > COUNTS).max(initial=-1)
    return float(energies[min(last + 1, len(energies) - 1)])


class Clearance:
    """How far above its ceiling the next level of a k-point is known to lie."""

    def __init__(self) -> None:
        self.margin = -math.inf
        self.energies = np.empty(0)  # of the bands that counted at the last probe

    def confirm(self, margin: float, energies: Array, ceiling: float) -> None:
        self.margin = max(margin, LEAST_CLEARANCE)
        self.energies = energies[energies <= ceiling]
        self.ceiling = ceiling

    def holds(self, energies: Array, ceiling: float) -> bool:
        if not len(self.energies):
            return False
        shift = abs(energies[:len(self.energies)] - self.energies).max()
        return bool(max(UNSEEN_SHIFT * shift, ceiling - self.ceiling) < self.margin)

    def crowds(self, occupations: Array) -> bool:
        """Whether the highest band is occupied, and that level is near it."""
        return bool(0 < self.margin < CROWDING and occupations[-1] > OCCUPIED)
