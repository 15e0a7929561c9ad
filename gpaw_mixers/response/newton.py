"""Solve (1 + R K) x = f for a response R and a kernel K.

x = f - sum_i c_i R v_i, where the potentials v_i are orthonormal under R. The
eigenvalues of 1 + R K on their span are the mu of Dederichs and Zeller. Those
below a floor are raised to it, so that x goes downhill also along a mode that
is unstable, where Newton's step would climb to the saddle point.

The error is measured as a density: that which the equation's residual potential
induces, over f. Narrow d bands turn a small error of the potential into a large
transfer of charge between the atoms, which can change the state that a run ends in.
"""

from collections.abc import Callable

import numpy as np

from gpaw_mixers.linalg.space import Array, Operator
from gpaw_mixers.tuning import ScreeningTuning

# A trial potential is rounding if orthogonalising leaves less of its square than this.
INDEPENDENT = 1e-5
# The preconditioner is not positive under R, so its direction may miss the residual.
# That is so if the residual's part along it is below this share of its length.
MISSED = 0.5


def induced(source: Array, response: Operator, kernel: Operator,
            precondition: Operator, norm: Callable[[Array], float], floor: float,
            agree: Operator, tuning: ScreeningTuning) -> tuple[Array | None, float]:
    """Return f - x for f = ``source``, and the error that is left, over |f|.

    A density may have entries after those that pair with a potential's.
    """
    size, source_norm, most = len(source), norm(source), tuning.most_steps
    potential = kernel(source)
    potentials: list[Array] = []
    densities: list[Array] = []
    feedbacks: list[Array] = []
    matrix, projection = np.zeros((most, most)), np.zeros(most)
    residual, left, coefficients = potential, 0.0, np.empty(0)
    # A step without the preconditioner always gains, and only it shows the true error.
    bare = False
    for _ in range(most):
        trial = residual if bare else precondition(residual)
        density = response(trial)
        before, error = trial @ density[:size], norm(density[:size])
        for old, old_density in zip(potentials * 2, densities * 2, strict=True):
            overlap = trial @ old_density[:size]
            trial, density = trial - overlap * old, density - overlap * old_density
        before, square, left = agree(np.array(
            [before, trial @ density[:size], error / (source_norm or 1.0)]))
        if not square > INDEPENDENT * before > 0:
            if bare:
                break
            bare = True
            continue
        potentials.append(trial / square**0.5)
        densities.append(density / square**0.5)
        feedbacks.append(kernel(densities[-1][:size]))
        n = len(potentials)
        *row, projection[n - 1], slope = agree(np.array([
            densities[-1][:size] @ each for each in (*feedbacks, potential, residual)]))
        matrix[n - 1, :n] = matrix[:n, n - 1] = row
        coefficients, damped = _galerkin(matrix[:n, :n], projection[:n], floor)
        if bare and left < tuning.tolerance:
            break
        bare = not bare and (left < tuning.tolerance or slope**2 < MISSED**2 * before)
        # Use the merely damped solution here: the floor could hide unexplored modes.
        residual = (potential - _sum(damped, feedbacks)
                    - _sum(projection[:n] - matrix[:n, :n] @ damped, potentials))
    return (_sum(coefficients, densities) if densities else None), float(left)


def _galerkin(matrix: Array, source: Array, floor: float) -> tuple[Array, Array]:
    """The coefficients of x, and those that merely divide by the floor."""
    feedback, modes = np.linalg.eigh(matrix)
    damped = modes.T @ source / np.maximum(1 + feedback, floor)
    # For a raised mode, f - x = (1 - 1/floor) f.
    factors = np.divide(floor - 1, feedback, out=np.ones_like(feedback),
                        where=1 + feedback < floor)
    return modes @ (factors * damped), modes @ damped


def _sum(coefficients: Array, vectors: list[Array]) -> Array:
    total = np.zeros_like(vectors[0])
    for coefficient, vector in zip(coefficients, vectors, strict=True):
        total += coefficient * vector
    return total
