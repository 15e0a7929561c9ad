"""The solvent's Poisson equation, against dense matrices."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy.special import expit

from gpaw_mixers.electrodes.descent import Equation
from gpaw_mixers.electrodes.layers import LayeredInverse
from gpaw_mixers.linalg.waves import Box

SIZE, LENGTHS = np.array([7, 9, 21]), np.array([4.0, 5.0, 12.0])
WALLS = [(False, False, False), (False, False, True), (True, False, True), (True,) * 3]


def gradient(n, length, wall):
    """Spectral, onto all points; between walls with the trapezoidal rule's weights."""
    if not wall:
        orders = np.fft.fftfreq(n, 1 / n)
        return np.fft.ifft(2j * np.pi / length * orders[:, None] * np.fft.fft(np.eye(n),
                           axis=0), axis=0).real, np.arange(n)
    points, orders = np.arange(n + 1), np.arange(1, n)
    angles = np.pi / n * np.outer(points, orders)
    matrix = 2 / n * (np.cos(angles) * orders * np.pi / length) @ np.sin(angles[1:-1]).T
    return matrix * np.sqrt([0.5, *[1] * (n - 1), 0.5])[:, None], points


def problem(walls, epsilon):
    """The matrix of -div(epsilon grad), its preconditioner, and a neutral source."""
    inner = [np.arange(wall, n) for n, wall in zip(SIZE, walls, strict=True)]

    def values(axes):
        return epsilon(*np.meshgrid(*(each * length / n for each, length, n in zip(
            axes, LENGTHS, SIZE, strict=True)), indexing='ij'))

    matrix = 0
    for c in range(3):
        derivative, points = gradient(SIZE[c], LENGTHS[c], walls[c])
        whole = reduce(np.kron, [derivative if d == c else np.eye(len(inner[d]))
                                 for d in range(3)])
        matrix += whole.T * values([*inner[:c], points, *inner[c + 1:]]).ravel() @ whole
    box = Box(np.diag(LENGTHS), SIZE, np.array(walls), np.array(walls, int), SIZE, None)
    source = np.random.default_rng(0).normal(size=values(inner).shape)
    return Equation(lambda x: (matrix @ x.ravel()).reshape(x.shape),
                    LayeredInverse(box, values(inner)), np.vdot), source - source.mean()


@pytest.mark.parametrize('walls', WALLS)
def test_the_preconditioner_inverts_a_uniform_solvent(walls):
    equation, source = problem(walls, lambda x, y, z: 5.0 + 0 * z)
    assert equation.operator(equation.precondition(source)) == pytest.approx(source,
                                                                             abs=1e-4)


@pytest.mark.parametrize('walls', WALLS)
@pytest.mark.parametrize('epsilon', [
    lambda x, y, z: 1 + 77 * expit(2 * (3 - abs(z - 7) + 0.3 * np.cos(np.pi * x / 2))),
    lambda x, y, z: 1 + 77 * expit((x - 2)**2 + (y - 2.5)**2 + (z - 6)**2 - 4)],
    ids=['slab', 'cavity'])
def test_the_descent_solves_it_in_few_steps(walls, epsilon):
    equation, source = problem(walls, epsilon)
    x, residual, checks = np.zeros_like(source), source.copy(), []
    assert equation.descend(x, residual, 1.0, lambda r: checks.append(1) or
                            abs(r).max() < 1e-6)
    assert equation.operator(x) == pytest.approx(source, abs=1e-6)
    assert len(checks) < 70


@pytest.mark.parametrize('walls', WALLS[1:])
def test_gmres_solves_an_equation_that_is_far_from_symmetric(walls):
    equation, source = problem(walls, lambda x, y, z: 1 + 77 * expit(4 * (z - 6)))
    drift = 300.0 * (abs(np.arange(source.shape[2]) - 10) < 2)

    def operator(x):
        return equation.operator(x) + drift * np.gradient(x, axis=2)

    x = np.zeros_like(source)
    assert replace(equation, operator=operator).minimise(x, source, 1.0, 1e-8)
    assert np.linalg.norm(operator(x) - source) < 1e-8


def test_the_descent_says_when_it_cannot_solve():
    equation = Equation(np.negative, np.copy, np.vdot)
    assert not equation.descend(np.zeros(3), np.ones(3), 0.1, lambda r: True)
    assert not replace(equation, operator=np.zeros_like).minimise(
        np.zeros(3), np.ones(3), 0.1, 1e-3)
