"""The eigensolver on plain matrices, against dense eigenvalues."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import OneRank
from scipy.linalg import eigh

from gpaw_mixers.eigensolver.effort import Effort, Tolerances
from gpaw_mixers.eigensolver.kinetic import GRID_SCALE, GridPreconditioner
from gpaw_mixers.eigensolver.probe import DEGENERATE, Clearance, Probe, ceiling
from gpaw_mixers.eigensolver.refinement import Goal, Refinement
from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.eigensolver.stages import Progress, Stage, stage_of
from gpaw_mixers.eigensolver.tuning import EigensolverTuning
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.system.host import Event

SEEDS = st.integers(0, 10**6)


class Dense:
    """H = smooth + p dH p and S = 1 + p dS p, each level ``copies`` times."""

    model = None

    def __init__(self, seed, bands, size=40, copies=1, is_complex=False, overlap=0.5):
        self.rng, self.is_complex = np.random.default_rng(seed), is_complex
        self.space = StateSpace(OneRank(), OneRank(), (bands,))
        self.kinetic = np.tile(np.linspace(0, 8, size), copies)
        noise = self.random(size, size)
        p = self.random(3, size) / np.sqrt(size)
        dH, root = self.rng.normal(size=(2, 3, 3))
        self.local, self.p, self.dH, self.dS = (
            np.kron(np.eye(copies), block) for block in
            (0.03 * (noise + noise.conj().T), p, dH + dH.T, overlap * root @ root.T))
        self.local += np.diag(self.kinetic)
        # Rows are states, so these act from the right.
        self.H = self.local + self.p.conj().T @ self.dH @ self.p
        self.S = np.eye(len(self.H)) + self.p.conj().T @ self.dS @ self.p
        self.levels, vectors = eigh(self.H, self.S)
        self.exact, self.applied = vectors.conj().T[:bands].copy(), 0

    def random(self, *shape):
        return self.rng.normal(size=(*shape, 2)) @ [1, 1j if self.is_complex else 0]

    def smooth(self, vectors):
        self.applied += len(vectors)
        return (vectors @ self.local).astype(vectors.dtype)

    def project(self, vectors):
        return vectors @ self.p.conj().T

    def add_projectors(self, vectors, coefficients):
        vectors += coefficients @ self.p

    def atomic_hamiltonian(self, projections):
        return projections @ self.dH

    def atomic_overlap(self, projections):
        return projections @ self.dS

    @property
    def precondition(self):
        return self

    def __call__(self, residuals, bands):
        return self.at_scale(residuals, 1.0)

    def at_scale(self, residuals, scale):
        return (residuals / (1 + self.kinetic / scale)).astype(residuals.dtype)

    def start(self, error):
        return self.exact + error * self.random(*self.exact.shape)

    def refine(self, states, squares=1e-30, always_refined=True):
        """Returns the outcome; the states change in place."""
        states[:] = np.linalg.solve(
            np.linalg.cholesky(states @ self.S @ states.conj().T), states)
        self.projections, ones = self.project(states), np.ones(len(states))
        return Refinement(self, states, self.projections).finish(
            Goal(squares * ones, always_refined * ones, 4))

    def squares(self, states, energies):
        residuals = states @ self.H - energies[:, None] * states @ self.S
        return np.linalg.norm(residuals, axis=1)**2


@pytest.mark.parametrize('bands, size, copies', [
    (6, 40, 1), (9, 20, 3), (8, 20, 3), (11, 12, 1), (12, 12, 1), (1, 1, 1)], ids=str)
@given(SEEDS, st.booleans(), st.sampled_from([0.0, 0.5]))
def test_random_states_reach_the_lowest_levels(bands, size, copies, seed, is_complex,
                                               overlap):
    problem = Dense(seed, bands, size, copies, is_complex, overlap)
    states, wanted = problem.start(100), max(bands - 3, 1)
    for _ in range(40):
        outcome = problem.refine(states)
        if outcome.squares[:wanted].max() < 1e-22:
            break
    assert outcome.energies[:wanted] == pytest.approx(
        problem.levels[:wanted], abs=1e-11
    )
    assert problem.squares(states, outcome.energies)[:wanted].max() < 1e-21
    assert (outcome.energies > problem.levels[:bands] - 1e-9).all()


@given(SEEDS, st.booleans(), st.sampled_from([1, 1e-2, 1e-5, 1e-9]),
       st.sampled_from([1e-30, 1e-6, 1e3]))
def test_what_it_reports_is_true(seed, is_complex, error, goal):
    problem = Dense(seed, 7, is_complex=is_complex)
    states = problem.start(error)
    outcome = problem.refine(states, goal, always_refined=False)
    true = problem.squares(states, outcome.energies)
    assert outcome.squares == pytest.approx(true, rel=0, abs=5e-4 * true.max() + 1e-28)
    drift = 10 * outcome.rounding + 1e-12
    assert abs(states @ problem.S @ states.conj().T - np.eye(7)).max() < drift
    assert abs(problem.projections - problem.project(states)).max() < drift


@given(SEEDS, st.booleans(), st.booleans())
def test_converged_states_stay_converged(seed, is_complex, always_refined):
    problem = Dense(seed, 6, copies=2, is_complex=is_complex)
    states = problem.start(0)
    outcome = problem.refine(states, 1e-20, always_refined)
    assert outcome.energies == pytest.approx(problem.levels[:6], abs=1e-12)
    assert problem.squares(states, outcome.energies).max() < 1e-24
    assert problem.applied <= 6 * (1 + always_refined)


@given(SEEDS, st.booleans())
def test_a_model_of_h_leads_to_the_true_levels(seed, is_complex):
    problem = Dense(seed, 6, is_complex=is_complex)
    noise = problem.random(40, 40)
    wrong = problem.local + 1e-3 * (noise + noise.conj().T)
    problem.model = lambda vectors: (vectors @ wrong).astype(vectors.dtype)
    states = problem.start(1e-3)
    # The model's error enters the levels with the square of the correction.
    outcome = problem.refine(states)
    assert outcome.estimated and problem.applied == 6
    assert outcome.energies == pytest.approx(
        np.einsum('ni,ij,nj->n', states, problem.H, states.conj()).real, abs=3e-6)
    for _ in range(25):
        outcome = problem.refine(states)
    assert outcome.energies[:3] == pytest.approx(problem.levels[:3], abs=1e-11)
    assert problem.squares(states, outcome.energies)[:3].max() < 1e-20


def test_blocks_of_bands_give_the_same_states(monkeypatch):
    def energies():
        problem = Dense(0, 11)
        return problem.refine(problem.start(0.1)).energies

    together = energies()
    monkeypatch.setattr('gpaw_mixers.eigensolver.refinement.FEW_ROWS', 3)
    assert energies() == pytest.approx(together, abs=1e-5)


def test_only_the_bands_that_need_it_get_the_hamiltonian():
    problem = Dense(0, 6)
    states = problem.exact.copy()
    vectors = eigh(problem.H, problem.S)[1].T
    states[2] += 1e-4 * vectors[10:].sum(axis=0)
    assert problem.refine(states, 1e-8, always_refined=False).squares.max() < 1e-8
    assert 6 < problem.applied <= 6 + 4


def effort_at(stage, *residuals, bands=5000):
    progress = Progress()
    for iteration, residual in enumerate(residuals, 2):
        progress = progress.after(iteration, residual)
    return Effort(stage, progress, Tolerances(1e-6, 1e-11, True), bands,
                  EigensolverTuning())


def test_the_effort_follows_the_residual_and_the_occupation():
    weights = np.array([1, 0.25, 0])
    assert effort_at(Stage.COLD).goal(weights, 0.04).squares == pytest.approx(
        [4e-4, 16e-4, 0.04])
    goal = effort_at(Stage.ORDINARY, 2e-3, 1e-3).goal(weights, 0.04)
    assert goal.squares == pytest.approx([2.25e-8, 9e-8, 1e-5])
    assert goal.always_refined.tolist() == [True, True, False]
    assert (effort_at(Stage.ORDINARY, 1e-2, bands=10).square
            < effort_at(Stage.ORDINARY, 1e-2).square)


@pytest.mark.parametrize('standard', [False, True])
def test_a_run_may_end_only_as_its_density_converges(standard):
    progress, limits, ends = Progress(), Tolerances(1e-6, 1e-11, standard), []
    for iteration, residual in enumerate((np.inf, 1e-3, 1e-7, 1e-8), 1):
        progress = progress.after(iteration, residual)
        ends.append(limits.are_just_met(progress))
    assert ends == [False, False, standard, False]


@pytest.mark.parametrize('event, first, later, closing', [
    ('BUILT', 'COLD', 'COLD', 'COLD'), ('RESTARTED', 'WARM', 'WARM', 'WARM'),
    ('NEW_CELL', 'CARRIED', 'ORDINARY', 'CLOSING'),
    ('NEW_FUNCTIONAL', 'CARRIED', 'ORDINARY', 'CLOSING'),
    ('RESUMED', 'CARRIED', 'ORDINARY', 'CLOSING')])
def test_the_stage_after_each_event(event, first, later, closing):
    assert [stage_of(Event[event], Progress(1, residual), may_end).name
            for residual, may_end in [(np.inf, False), (1e-3, False), (1e-7, True),
                                      (None, False), (None, True)]] == [
        first, later, closing, 'FIXED', 'FIXED']


@pytest.mark.parametrize('stage, residual, square, steps, refines, probes', [
    ('COLD', np.inf, 1e-2, 2, True, False), ('WARM', np.inf, 1e-8, 4, True, False),
    ('CARRIED', np.inf, 1e-2, 2, True, False),
    ('ORDINARY', 0.1, 3.6e-5, 4, True, False),
    ('ORDINARY', 1e-3, 3.6e-9, 4, True, True), ('CLOSING', 1e-7, 1e-14, 4, False, True),
    ('FINAL', 1e-7, 1e-14, None, None, False), ('FIXED', None, 1e-11, 8, False, True)])
def test_the_effort_of_each_stage(stage, residual, square, steps, refines, probes):
    effort = effort_at(Stage[stage], residual)
    assert effort.square == pytest.approx(square, rel=1e-9, abs=0)
    assert effort.should_probe(1e-9, known_levels=False) == probes
    if steps:
        goal = effort.goal(np.ones(1), 1.0)
        assert (goal.most_steps, goal.always_refined[0]) == (steps, refines)


@pytest.mark.parametrize('walls', [(0, 0, 0), (0, 0, 1), (1, 0, 0), (1, 1, 1)], ids=str)
@pytest.mark.parametrize('k', [0.0, 0.3])
def test_the_grids_preconditioner_scales_each_wave(walls, k):
    walls, size = np.array(walls) > 0, np.array([8, 9, 10])
    cell, kpt, orders = np.diag([4.0, 5, 6]), k * ~walls, np.array([1, 2, 3])
    wave = np.ones(())
    for c in range(3):
        phase = (
            2 * np.pi * (orders[c] + kpt[c]) * np.arange(walls[c], size[c]) / size[c]
        )
        wave = np.multiply.outer(wave, np.sin(phase) if walls[c] or not k
                                 else np.exp(1j * phase))
    x = ((2 * np.pi * (orders + kpt) / cell.diagonal())**2).sum() / 2 / GRID_SCALE
    factor = 1 / (1 + 16 * x**4 / np.polyval([8, 12, 18, 27], x))
    precondition = GridPreconditioner(
        Box(cell, size, walls, 1 * walls, size, None), kpt, real=not k
    )
    found = precondition(wave.astype(np.complex64 if k else np.float32))
    assert found == pytest.approx(factor * wave, abs=1e-6)


@pytest.mark.parametrize('orders', [(5, 4, 4), (3, 5, 3), (1, 0, 2), (4, 4, 4)])
def test_in_a_skewed_cell_a_wave_counts_as_its_shortest_alias(orders):
    cell, size, walls = 3.0 * (1 - np.eye(3)), np.full(3, 9), np.zeros(3, bool)
    wave = np.exp(2j * np.pi * np.tensordot(orders, np.indices(size), 1) / 9)
    aliases = orders + 9 * (np.indices((3, 3, 3)).reshape(3, -1).T - 1)
    squares = ((2 * np.pi * aliases @ np.linalg.inv(cell).T)**2).sum(axis=1)
    x = squares.min() / 2 / GRID_SCALE
    found = GridPreconditioner(Box(cell, size, walls, 1 * walls, size, None),
                               np.zeros(3), real=False)(wave.astype(np.complex64))
    assert found == pytest.approx(
        wave / (1 + 16 * x**4 / np.polyval([8, 12, 18, 27], x)), abs=1e-6)


@given(SEEDS, st.booleans(), st.integers(2, 4), st.floats(0.003, 0.5))
def test_levels_of_a_symmetry_that_the_start_lacks_are_found(seed, is_complex, blocks,
                                                             shift):
    problem = Dense(seed, 6, 20, blocks, is_complex)
    # Each block has its own levels, and the start lies in the highest block alone.
    raised = np.diag(np.repeat(shift * np.arange(blocks), 20))
    problem.local += raised
    problem.H += raised
    levels = eigh(problem.H, problem.S, eigvals_only=True)
    states = problem.random(6, 20 * blocks)
    states[:, :-20] = 0

    def converged():
        for _ in range(40):
            if (outcome := problem.refine(states)).squares.max() < 1e-12:
                break
        return outcome.energies

    energies, weights = converged(), np.array([1, 1, 1, 1, 0, 0])
    assert energies[0] > levels[0] + 1e-3
    for _ in states:
        top = ceiling(energies, weights)
        level = Probe(problem, states, problem.projections).lowest(top, problem.rng)
        if level.energy > top - DEGENERATE:
            break
        states[-1] = level.state[0]
        energies = converged()
    assert energies[:4] == pytest.approx(levels[:4], abs=1e-8)


def test_a_probe_is_repeated_once_the_levels_have_moved_by_its_margin():
    clearance, energies = Clearance(), np.array([-1.0, 0.0, 0.5])
    assert not clearance.holds(energies, 0.0)
    clearance.confirm(0.1, energies, 0.0)
    assert clearance.holds(energies + 0.04, 0.04)
    assert not clearance.holds(energies + 0.06, 0.06)
    assert not clearance.holds(energies, 0.5)  # another band has begun to count
