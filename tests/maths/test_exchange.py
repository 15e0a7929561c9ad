"""Compressed exchange and its outer iteration, on plain matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import OneRank
from scipy.linalg import eigh, expm

import gpaw_mixers as gm
from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.hybrids.compression import Compressed
from gpaw_mixers.hybrids.mixing import ExchangeMixing
from gpaw_mixers.hybrids.sketch import Sketch
from gpaw_mixers.linalg.space import Space

SEEDS = st.integers(0, 10**6)
SIZE, BANDS = 14, 6
SPACE = StateSpace(OneRank(), OneRank(), (BANDS,))
FILLED = np.array([1.0, 1, 1, 1, 0, 0])


def hermitian(rng, is_complex=True):
    a = rng.normal(size=(SIZE, SIZE, 2)) @ [1, 1j if is_complex else 0]
    return (a + a.conj().T) / 2


def overlap_and_states(rng, is_complex=True):
    overlap = expm(0.1 * hermitian(rng, is_complex))
    return overlap, eigh(hermitian(rng, is_complex), overlap)[1][:, :BANDS]


def rows(states, *operators):
    return [np.ascontiguousarray((each @ states).T)
            for each in (np.eye(SIZE), *operators)]


def dense(operator, dtype=complex):
    return operator(np.eye(SIZE, dtype=dtype)).T


@given(SEEDS, st.booleans())
def test_the_compressed_operator_is_the_dense_formula(seed, is_complex):
    rng = np.random.default_rng(seed)
    (overlap, states), exchange = (overlap_and_states(rng, is_complex),
                                   hermitian(rng, is_complex))
    compressed = Compressed(SPACE, *rows(states, overlap, exchange), level=-0.3)
    outside = np.eye(SIZE) - states @ states.conj().T @ overlap
    expected = exchange - outside.conj().T @ (exchange + 0.3 * np.eye(SIZE)) @ outside
    assert dense(compressed, states.dtype) == pytest.approx(expected, abs=1e-11)
    assert expected @ states == pytest.approx(exchange @ states, abs=1e-11)
    rounded = dense(compressed.in_both_precisions(), 'F' if is_complex else 'f')
    assert rounded.dtype.char in 'fF' and rounded == pytest.approx(expected, abs=1e-4)


@given(SEEDS, st.integers(1, 4))
def test_the_input_is_the_weighted_sum_of_the_outputs_in_any_gauge(seed, most):
    rng, step = np.random.default_rng(seed), 1e-4
    (overlap, first), centre = overlap_and_states(rng), hermitian(rng)
    mixing, outputs = ExchangeMixing(SPACE, first.T, most), []
    for count in range(1, 6):
        moved = expm(1j * step * np.linalg.solve(overlap, hermitian(rng))) @ first
        states = moved @ expm(1j * hermitian(rng)[:BANDS, :BANDS])
        # As in a run, the operators outside the bands are those of the compression.
        outputs.append(-0.2 * np.eye(SIZE) + overlap @ first @ first.conj().T @ (
            centre @ first @ first.conj().T @ overlap) + step * hermitian(rng))
        mixing._level = lambda *_: -0.2
        mixing.take_output(*rows(states, overlap, outputs[-1]), FILLED)
        weights = np.diff([0, *rng.normal(size=count - 1), 1])
        shifts = mixing.mix(weights)
        expected = sum(weight * outputs[max(i, count - 1 - most)]
                       for i, weight in enumerate(weights))
        assert dense(mixing.operator) @ states == pytest.approx(expected @ states,
                                                                abs=0.05 * step)
        assert shifts == pytest.approx(np.diag(
            states.conj().T @ (outputs[-1] - expected) @ states).real, abs=0.05 * step)


@given(SEEDS)
def test_a_new_build_shows_how_stale_the_operator_was(seed):
    rng = np.random.default_rng(seed)
    overlap, states = overlap_and_states(rng)
    old, new = hermitian(rng), hermitian(rng)
    mixing = ExchangeMixing(SPACE, states.T, 3)
    mixing.take_output(*rows(states, overlap, old), FILLED)
    mixing.mix(np.ones(1))
    squares = mixing.take_output(*rows(states, overlap, new), FILLED)
    inside = states.conj().T @ (new - old) @ states
    outside = (new - old) @ states - overlap @ states @ inside
    assert squares[:4] == pytest.approx(
        (abs(outside)**2).sum(axis=0)[:4] + (abs(inside[4:, :4])**2).sum(axis=0))


@given(SEEDS)
def test_the_sketch_is_the_density_matrix_on_one_vector(seed):
    rng = np.random.default_rng(seed)
    first, states = (overlap_and_states(rng)[1] for _ in range(2))
    assert Sketch(SPACE, first.T).of(states.T.copy(), FILLED) == pytest.approx(
        (states * FILLED) @ states.conj().T @ first.sum(axis=1))


class HartreeFock:
    """Electrons on a ring of sites with a soft Coulomb repulsion."""

    def __init__(self, disorder):
        sites = np.arange(SIZE)
        distance = np.minimum(*[(sign * (sites[:, None] - sites)) % SIZE
                                for sign in (1, -1)])
        self.core = -1.0 * (distance == 1) + np.diag(
            np.cos(8 * np.pi * sites / SIZE) + disorder * np.sin(sites**2.0))
        self.repulsion = 2 / np.sqrt(1 + distance**2)
        self.overlap = np.eye(SIZE) + 0.1 * (distance == 1)

    def states(self, density, exchange):
        hartree = np.diag(self.repulsion @ density)
        return eigh(self.core + hartree + exchange, self.overlap)[1][:, :BANDS]

    def matrix(self, states):
        return (states * FILLED) @ states.T

    def dense_solution(self):
        matrix = np.zeros((SIZE, SIZE))
        for _ in range(600):
            matrix += 0.2 * (self.matrix(self.states(
                matrix.diagonal(), -self.repulsion * matrix)) - matrix)
        return matrix

    def converge(self, with_weights):
        """Return the density matrix, and the number of builds."""
        method = gm.Auto(safeguard=False)._plan().start(Space(SIZE))
        density, exchange = np.full(SIZE, FILLED.sum() / SIZE), 0.0
        mixing = ExchangeMixing(SPACE, self.states(density, exchange).T, 10)
        for builds in range(1, 200):
            states = self.states(density, exchange)
            matrix = self.matrix(states)
            residual = matrix.diagonal() - density
            stale = FILLED @ mixing.take_output(
                *rows(states, self.overlap, -self.repulsion * matrix), FILLED)
            if abs(residual).max() < 1e-8 and stale < 1e-16:
                return matrix, builds
            density = method.step(density, residual, lambda f: 0.6 * f)
            mixing.mix(method.weights if with_weights else np.ones(1))
            exchange = dense(mixing.operator, float)
        return matrix, np.inf


@pytest.mark.parametrize('disorder', [0, 0.3])
def test_a_model_reaches_the_dense_solution_sooner_with_the_mixers_weights(disorder):
    model = HartreeFock(disorder)
    matrix, builds = model.converge(with_weights=True)
    assert matrix == pytest.approx(model.dense_solution(), abs=1e-7)
    assert builds < 0.8 * model.converge(with_weights=False)[1]
