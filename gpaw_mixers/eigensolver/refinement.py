"""One refinement of all states psi of a k-point.

1. Apply H once, for Lambda = <psi|H|psi> and the residuals R = (H - Lambda S) psi.
2. Solve (H - epsilon S) delta = -R for each band, with delta S-orthogonal to
   all psi, by preconditioned conjugate gradients.
3. Find the Ritz states of psi + delta. That needs no H, since (H - epsilon S)
   delta is the change in R.

Step 2 is in single precision: its rounding is relative to delta, not to psi. So is the
error of a cheap model of H, which that step uses if there is one. The new R is then an
estimate, until step 1 of the next refinement. Far from the end of a run, step 1 is in
single precision too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from gpaw_mixers.eigensolver.operators import Operators
from gpaw_mixers.eigensolver.space import add_rows, real_dots, times_adjoint
from gpaw_mixers.linalg.memory import FEW_ROWS
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.support.scales import OCCUPIED

SINGLE_ROUNDING = 2e-7  # relative, after a few operations
LARGEST = 1e20  # hartree^2: steps on a larger |R|^2 overflow in single precision
SPECTRUM = 10.0  # hartree: about the most by which H magnifies rounding
ROUGH_ERROR = SPECTRUM * SINGLE_ROUNDING / 2  # by which that misjudges an |R|
# The bands are refined in up to so many blocks, so that their search directions take
# little memory.
BLOCKS = 4
# A search direction is only rounding if less than this share of its square is left
# once the bands are projected out. That happens when they fill the whole basis.
LEFT_OVER = 1e-9
# Hartree. States that H couples more strongly are first turned into Ritz states;
# others are corrected as they are, which saves a rotation.
COUPLED = 0.03
# A band with |R|^2 above this times its distance from another, in hartree, spoils that
# one whenever they are rotated. So it is refined until it does not, or is as good.
SPOILING = 0.003
# A band with a larger |R|^2, in hartree^2, is near no level yet. It takes only so many
# steps, since more would lead all such bands to the same lowest free level.
RANDOM, RANDOM_STEPS = 0.1, 2


class Unbounded(FloatingPointError):
    """The error of a Hamiltonian that has no bound."""


@dataclass
class Goal:
    """The accuracy to reach in each of this rank's bands, by rising energy."""

    squares: Array  # |R|^2 at which a band is left alone
    always_refined: Array  # True for a band that takes a step in any case
    most_steps: int


@dataclass
class Refined:
    """The levels and errors after a refinement."""

    energies: Array  # of all bands
    squares: Array   # |R|^2 of this rank's bands
    # How far rounding has moved the states from orthonormal, and from their
    # projections.
    rounding: float
    estimated: bool = False  # ``squares`` come from a model of H


def _hermitian(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2


class Refinement:
    """One refinement. It overwrites the S-orthonormal ``states`` and projections."""

    def __init__(self, operators: Operators, states: Array, projections: Array,
                 is_rough: bool = False) -> None:
        self.operators = operators
        self.space = space = operators.space
        self.states, self.projections = states, projections
        self.all_projections = space.gathered(projections)
        self.all_overlaps = operators.atomic_overlap(self.all_projections)

        self.is_rough = is_rough
        states = single(states) if is_rough else states
        residuals = operators.smooth(states)
        atomic = operators.atomic_hamiltonian(projections)
        own = space.total(space.overlaps(residuals, states)
                          + times_adjoint(atomic, self.all_projections))
        space.add(residuals, -own, states)
        operators.add_projectors(residuals, atomic - own @ self.all_overlaps)
        self.hamiltonian = _hermitian(space.gathered(own))
        self.energies = self.hamiltonian.diagonal().real
        self.ritz_values, self.to_ritz = self._ritz(self.hamiltonian)
        if abs(self.hamiltonian - np.diag(self.energies)).max() > COUPLED:
            space.rotate(self.to_ritz, residuals)
            self._rotate(self.to_ritz)
            self.energies = self.ritz_values
            self.hamiltonian = np.diag(self.energies)
            self.to_ritz = np.eye(len(self.energies), dtype=self.states.dtype)
        self.residuals = residuals if is_rough else single(residuals)
        del residuals, states
        with np.errstate(over='ignore', invalid='ignore'):  # that is raised below
            self.squares = self._at_most(space.total(space.dots(self.residuals,
                                                                self.residuals)))
        if space.anywhere(not self.squares.sum() < LARGEST):
            raise Unbounded("the states' residuals exceed 1e10 hartree")

    def _at_most(self, squares: Array) -> Array:
        """The true |R|^2, for those that were calculated."""
        return (np.sqrt(abs(squares)) + ROUGH_ERROR)**2 if self.is_rough else squares

    def _ritz(self, hamiltonian: Array,
              overlap: Array | None = None) -> tuple[Array, Array]:
        if not np.isfinite(hamiltonian).all():
            raise FloatingPointError('the Hamiltonian holds NaN or infinity')
        energies, vectors = eigh(_hermitian(hamiltonian), overlap, check_finite=False,
                                 driver='evd' if overlap is None else 'gvd')
        return self.space.agree(energies), self.space.agree(vectors.conj().T)

    def finish(self, goal: Goal) -> Refined:
        space = self.space
        # A band needs the accuracy of the Ritz vectors to which it contributes.
        shares = abs(self.to_ritz[:, space.own].T)**2
        strictness, always_refined = space.gathered(
            np.column_stack([1 / goal.squares, goal.always_refined])).T
        distances = abs(self.ritz_values - self.ritz_values[:, None])
        strictness = 1 / np.maximum(1 / strictness, SPOILING * distances).min(axis=1)
        goal = Goal(1 / (shares @ strictness), shares @ always_refined > OCCUPIED,
                    goal.most_steps)
        wanted = np.flatnonzero((self.squares > goal.squares) | goal.always_refined)
        if not space.anywhere(len(wanted) > 0):
            self._rotate(self.to_ritz)
            final = space.combined(self.to_ritz[space.own], self.residuals)
            return Refined(self.ritz_values,
                           self._at_most(space.total(space.dots(final, final))), 0.0)

        self.rounded = single(self.states)
        self.changes = np.zeros_like(self.residuals)
        self.first_residuals = self.residuals.copy()
        self.change_projections = np.zeros_like(self.projections)
        blocks = min(BLOCKS, max(max(space.counts) // FEW_ROWS, 1))
        for bands in np.array_split(wanted, blocks):
            self._descend(bands, goal)
        return self._combine()

    def _descend(self, bands: Array, goal: Goal) -> None:
        """Conjugate gradients for some bands; each stops at its own goal."""
        operators, space = self.operators, self.space
        energies = self.energies[space.own]
        residuals, changes = self.residuals[bands], self.changes[bands]
        most_steps = np.where(self.squares > RANDOM, min(RANDOM_STEPS, goal.most_steps),
                              goal.most_steps)
        direction = projections = previous = np.empty(0)
        for step in range(goal.most_steps):
            if not space.anywhere(len(bands) > 0):
                return
            trial, trial_projections, usable = self._orthogonal_trial(residuals, bands)
            size = space.total(space.dots(residuals, trial))
            if step:
                factors = np.maximum(size, 0.0) / previous
                add_rows(trial, factors, direction)
                trial_projections += factors[:, None] * projections
            direction, projections = trial, trial_projections

            shifts = energies[bands]
            overlaps = operators.atomic_overlap(projections)
            image = (operators.model or operators.smooth)(direction)
            add_rows(image, -shifts, direction)
            operators.add_projectors(image, operators.atomic_hamiltonian(projections)
                                     - shifts[:, None] * overlaps)
            slope, curvature, norm = space.total(np.array([
                space.dots(residuals, direction), space.dots(image, direction),
                space.dots(direction, direction) + real_dots(projections, overlaps)]))
            lengths = usable * _step_lengths(slope, curvature, norm)

            self.change_projections[bands] += lengths[:, None] * projections
            add_rows(changes, lengths, direction)
            add_rows(residuals, lengths, image)
            squares = space.total(space.dots(residuals, residuals))
            going = (usable & (size > 0) & (squares > goal.squares[bands])
                     & (step + 1 < most_steps[bands]))
            previous = size
            if not going.all():
                done = np.flatnonzero(~going)
                for n, row in zip(bands[done], done, strict=True):
                    self.changes[n], self.residuals[n] = changes[row], residuals[row]
                bands, changes, residuals, direction, projections, previous = (
                    each[going] for each in
                    (bands, changes, residuals, direction, projections, previous))

    def _orthogonal_trial(self, residuals: Array,
                          bands: Array) -> tuple[Array, Array, Array]:
        space = self.space
        trial = self.operators.precondition(residuals, bands)
        projections = self.operators.project(trial)
        inside = space.total(space.overlaps(trial, self.rounded)
                             + times_adjoint(projections, self.all_overlaps))
        space.add(trial, -inside, self.rounded)
        projections -= inside @ self.all_projections
        left = space.total(space.dots(trial, trial))
        return trial, projections, left > LEFT_OVER * real_dots(inside, inside)

    def _rotate(self, matrix: Array) -> None:
        self.space.rotate(matrix, self.states)
        self.all_projections = matrix @ self.all_projections
        self.all_overlaps = matrix @ self.all_overlaps
        self.projections[:] = self.all_projections[self.space.own]

    def _combine(self) -> Refined:
        operators, space, own = self.operators, self.space, self.space.own
        self.states += self.changes
        all_changes = space.gathered(self.change_projections)
        change_overlaps = operators.atomic_overlap(all_changes)
        self.all_projections = self.all_projections + all_changes
        self.all_overlaps = self.all_overlaps + change_overlaps
        # <psi|H|delta> = <first R|delta>, so a model's error is of second order.
        self.first_residuals += self.residuals
        gram, changed = (_hermitian(space.gathered(space.total(part))) for part in (
            space.overlaps(self.changes, self.changes)
            + times_adjoint(self.change_projections, change_overlaps),
            space.overlaps(self.first_residuals, self.changes)))
        del self.first_residuals
        energies, to_new = self._ritz(
            self.hamiltonian + self.energies[:, None] * gram + changed,
            np.eye(len(gram)) + gram)

        shares, lengths = abs(to_new)**2, abs(gram.diagonal())
        if operators.model is None:
            squares = self._new_squares(energies, to_new, change_overlaps)
        else:  # an estimate: the steps' own R, and what their linear equation neglects
            squares = shares[own] @ space.gathered(
                space.total(space.dots(self.residuals, self.residuals))
                + self.squares * lengths[own].clip(max=1)**2)
        del self.changes, self.residuals, self.rounded
        self._rotate(to_new)
        rounding = SINGLE_ROUNDING * np.sqrt(shares @ lengths)
        return Refined(energies, self._at_most(squares) + (SPECTRUM * rounding[own])**2,
                       float(rounding.max()), operators.model is not None)

    def _new_squares(self, energies: Array, to_new: Array,
                     change_overlaps: Array) -> Array:
        """H phi = R + Lambda S phi - (Lambda - epsilon) S delta, phi = psi + delta."""
        space, to_new = self.space, to_new[self.space.own]
        on_moved = to_new @ self.hamiltonian - energies[space.own, None] * to_new
        on_changes = to_new * self.energies - to_new @ self.hamiltonian
        self.residuals = space.combined(to_new, self.residuals)
        space.add(self.residuals, on_moved, self.rounded)
        space.add(self.residuals, on_moved + on_changes, self.changes)
        self.operators.add_projectors(self.residuals, on_moved @ self.all_overlaps
                                      + on_changes @ change_overlaps)
        return space.total(space.dots(self.residuals, self.residuals))


def _step_lengths(slope: Array, curvature: Array, norm: Array) -> Array:
    """Minimise the Rayleigh quotient of psi + length p, up to |length p| = 1.

    This is -slope / curvature for a small step, and safe for any curvature.
    """
    bound = abs(slope) * np.sqrt(np.maximum(norm, 0.0))
    divisor = np.maximum((curvature + np.hypot(curvature, 2 * bound)) / 2, bound)
    return np.divide(-slope, divisor, out=np.zeros_like(slope), where=divisor > 0)
