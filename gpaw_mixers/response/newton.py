"""Solve (1 + R K) x = f for a response R and a kernel K, in a few steps.

x = f - sum_i c_i R v_i, where the potentials v_i are orthonormal under R. The
eigenvalues of 1 + R K on their span are the mu of Dederichs and Zeller. Those
below a floor are raised to it, so that x goes downhill also along a mode that
is unstable, where Newton's step would climb to the saddle point.
"""

import numpy as np

from gpaw_mixers.linalg.space import Array, Operator

# The model is good to tens of percent, so its equation is solved to this share,
# in at most so many steps.
TOLERANCE, MAX_STEPS = 0.03, 8
# A potential that keeps less of its square than this adds only rounding.
INDEPENDENT = 1e-5


def induced(potential: Array, response: Operator, kernel: Operator,
            precondition: Operator, floor: float,
            agree: Operator) -> tuple[Array | None, float]:
    """f - x, from ``potential`` = K f; and the share of the equation that is left.

    A density may have entries after those that pair with a potential's.
    """
    size = len(potential)
    potentials: list[Array] = []
    densities: list[Array] = []
    feedbacks: list[Array] = []
    residual, first, left = potential, 0.0, 0.0
    coefficients = np.empty(0)
    for _ in range(MAX_STEPS):
        trial = precondition(residual)
        density = response(trial)
        before = trial @ density[:size]
        for old, old_density in zip(potentials * 2, densities * 2, strict=True):
            overlap = trial @ old_density[:size]
            trial, density = trial - overlap * old, density - overlap * old_density
        before, square = agree(np.array([before, trial @ density[:size]]))
        first = first or before
        left = (max(before, 0.0) / first)**0.5 if first > 0 else 0.0
        if not square > INDEPENDENT * before > 0:
            left = 0.0
            break
        potentials.append(trial / square**0.5)
        densities.append(density / square**0.5)
        feedbacks.append(kernel(densities[-1][:size]))
        products = agree(np.array([[each[:size] @ other for other in
                                    (*feedbacks, potential)] for each in densities]))
        matrix, source = products[:, :-1], products[:, -1]
        coefficients, damped = _galerkin(matrix, source, floor)
        if left < TOLERANCE:
            break
        # The floor alone could hide the modes that are still unexplored.
        residual = (potential - _sum(damped, feedbacks)
                    - _sum(source - matrix @ damped, potentials))
    return (_sum(coefficients, densities) if densities else None), left


def _galerkin(matrix: Array, source: Array, floor: float) -> tuple[Array, Array]:
    """The coefficients of x, and those that merely divide by the floor."""
    feedback, modes = np.linalg.eigh((matrix + matrix.T) / 2)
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
