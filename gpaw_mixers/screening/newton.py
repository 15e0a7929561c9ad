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
from gpaw_mixers.screening.tuning import ScreeningTuning
from gpaw_mixers.support.scales import INDEPENDENT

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
    # A row takes memory only once it is written.
    potentials, feedbacks, sources = np.empty((3, most, size))
    densities: list[Array] = []
    (matrix, origins), projection = np.zeros((2, most, most)), np.zeros(most)
    residual, left, coefficients = potential, 0.0, np.empty(0)
    # A step without the preconditioner always gains, and only it shows the true error.
    bare = False
    for _ in range(most):
        n = len(densities)
        trial = residual if bare else precondition(residual)
        density = response(trial)
        new, overlaps = density[:size], np.zeros(n)
        before, error = trial @ new, norm(new)
        for _ in range(2):
            overlaps += (part := sources[:n] @ trial)
            trial = trial - part @ potentials[:n]
        new = new - overlaps @ sources[:n]
        before, square, left = agree(np.array(
            [before, trial @ new, error / (source_norm or 1.0)]))
        if not square > INDEPENDENT * before > 0:
            if bare:
                break
            bare = True
            continue
        potentials[n], sources[n] = trial / square**0.5, new / square**0.5
        feedbacks[n] = kernel(sources[n])
        # The densities stay as they came, and ``origins`` says how to combine them.
        densities.append(density)
        origins[n, n] = 1.0
        origins[n] = (origins[n] - overlaps @ origins[:n]) / square**0.5
        n += 1
        *row, projection[n - 1], slope = agree(np.append(
            feedbacks[:n] @ sources[n - 1],
            [potential @ sources[n - 1], residual @ sources[n - 1]]))
        matrix[n - 1, :n] = matrix[:n, n - 1] = row
        coefficients, damped = _galerkin(matrix[:n, :n], projection[:n], floor)
        if bare and left < tuning.tolerance:
            break
        bare = not bare and (left < tuning.tolerance or slope**2 < MISSED**2 * before)
        # Use the merely damped solution here: the floor could hide unexplored modes.
        residual = (potential - damped @ feedbacks[:n]
                    - (projection[:n] - matrix[:n, :n] @ damped) @ potentials[:n])
    n = len(densities)
    return (_sum(coefficients @ origins[:n, :n], densities) if n else None), float(left)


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
