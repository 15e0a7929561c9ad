"""What must hold for the updates, and for solve with any mixer."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from maps import dielectric, inputs, problem
from scipy.optimize.tests import test_nonlin

import gpaw_mixers as gm
from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.space import Space
from gpaw_mixers.methods.base import Hints
from gpaw_mixers.methods.tuning import StepTuning
from gpaw_mixers.mixers.catalogue import MIXERS

SEEDS = st.integers(0, 10**6)
EVERY_MIXER = pytest.mark.parametrize('kind', MIXERS)


@given(SEEDS, st.lists(st.sampled_from('pppurk'), min_size=1, max_size=25))
def test_the_ring_keeps_its_inner_products(seed, actions):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 3, 7)
    history = History(Space(7, weights), 3)
    x, f = rng.normal(size=(2, 7))
    history.push(x, f)
    steps = []
    for action in actions:
        if action in 'pu':
            new = rng.normal(size=(2, 7))
            if action == 'p':
                steps = [*steps[-2:], new - [x, f]]
            x, f = new
            history.push(x, f, link=action == 'p')
        elif action == 'k':
            history.keep(1)
            steps = steps[-1:]
        elif steps:
            history.retract()
            x, f = [x, f] - steps.pop()
        dx, df = np.reshape(steps, (-1, 2, 7)).transpose(1, 0, 2)
        for found, a, b in [(history.xx, dx, dx), (history.xf, dx, df),
                            (history.ff, df, df), (history.x_f, dx, f),
                            (history.f_f, df, f), (history.f2, f, f)]:
            assert found == pytest.approx((a * weights) @ b.T, abs=1e-10)
        c = rng.normal(size=len(steps))
        assert history.input_at(c) == pytest.approx(x - c @ dx)


@pytest.mark.parametrize('mixer, met', [
    (gm.Broyden2(beta=1), 1), (gm.Broyden1(beta=1), 1), (gm.SSBNS(), 1),
    (gm.GroupBroyden(beta=1, group=2), 2), (gm.Anderson(), 4), (gm.MSBNS(cure=1), 4),
    (gm.MSBNS(), 4), (gm.Pulay(), 4)], ids=str)
@given(SEEDS)
def test_secant_conditions(mixer, met, seed):
    """If f repeats an earlier change of f, the step undoes that change of x."""
    dxs, dfs = np.random.default_rng(seed).normal(size=(2, 4, 20))
    for index in range(1, 5):
        xs = np.cumsum([np.zeros(20), *dxs], axis=0)
        fs = np.cumsum([np.zeros(20), *dfs], axis=0)
        fs += dfs[-index] - fs[-1]
        method = mixer._plan().start(Space(20))
        for x, f in zip(xs, fs, strict=True):
            proposal = method.step(x, f, np.copy)
        assert np.allclose(proposal, xs[-1] - dxs[-index]) == (index <= met)


# Short steps make the residuals nearly parallel, and rounding then costs an evaluation.
@pytest.mark.parametrize('mixer, evaluations', [
    (gm.Pulay(20, beta=1.0), 7), (gm.Anderson(20, sigma=1.0), 7), (gm.GRPulay(20), 7),
    (gm.GRPulay(20, None), 7), (gm.MSBNS(20, condition_limit=1e12), 7),
    (gm.Auto(), 7), (gm.Broyden2(20, 1.0), 11), (gm.Broyden1(20, 1.0), 11),
    (gm.SSBNS(20, rescale=False), 11), (gm.Srivastava(20, rescale=False), 11)],
    ids=str)
@given(SEEDS)
def test_finite_termination_in_five_dimensions(mixer, evaluations, seed):
    g, answer = problem(seed, 5, high=1.8)
    result = gm.solve(g, np.zeros(5), mixer, tol=1e-8)
    assert result.evaluations <= evaluations
    assert result.x == pytest.approx(answer, abs=1e-7)


@pytest.mark.parametrize('mixer', [gm.Pulay(20), gm.Anderson(20)], ids=str)
@given(SEEDS)
def test_finite_termination_with_the_default_short_steps(mixer, seed):
    matrix = dielectric(seed, 5, low=0.3, high=1.8, symmetric=True)
    answer = np.linalg.eigh(matrix)[1].sum(axis=1)  # no mode drowns in rounding
    result = gm.solve(lambda x: x - matrix @ (x - answer), np.zeros(5), mixer, tol=1e-8)
    assert result.evaluations <= 7
    assert result.x == pytest.approx(answer, abs=1e-7)


@given(SEEDS, st.integers(1, 5), st.sampled_from([None, 10.0]))
def test_gr_pulay_reduces_the_true_residual_of_each_optimum(seed, history, guard):
    g, _ = problem(seed, 30, high=10)
    method = gm.GRPulay(history, guard)._plan().start(Space(30))
    x, norms = np.zeros(30), []
    for _ in range(12):
        x = method.step(x, g(x) - x, np.copy)
        norms.append(np.linalg.norm(g(method.history.x) - method.history.x))
    assert (np.diff(norms) < 0).all()


def test_the_guard_rescues_gr_pulay_on_a_non_linear_map():
    def converged(guard):
        model = gm.models.TwoAtomAlloy()
        mixer = gm.GRPulay(guard=guard)
        return gm.solve(model, [9.0, 2.0], mixer, maxiter=60).converged

    assert converged(10.0) and not converged(None)


@given(SEEDS)
def test_auto_discounts_each_residual_by_the_eigensolvers_error(seed):
    rng = np.random.default_rng(seed)
    xs, fs = rng.normal(size=(2, 5, 40))
    errors = rng.uniform(0, 300, 5)
    method = gm.Auto(safeguard=False)._plan().start(Space(40))
    for x, f, error in zip(xs, fs, errors, strict=True):
        method.hints = Hints(eigensolver_error=error, residual=1)
        proposal = method.step(x, f, np.copy)
    variances = np.append(StepTuning.eigensolver_noise * errors[:-1], 0)
    weights = np.linalg.solve(fs @ fs.T + np.diag(variances), np.ones(5))
    assert proposal == pytest.approx(weights / weights.sum() @ (xs + fs))


@pytest.mark.parametrize('residual, magnetic, step', [
    (0.1, 0.01, 1), (0.4, 0, 0.4), (0.2, 0.1, 0.5)])
def test_auto_limits_the_density_that_a_plain_step_moves(residual, magnetic, step):
    method = gm.Auto()._plan().start(Space(2))
    method.hints = Hints(electrons=8, residual=residual, magnetic_residual=magnetic)
    assert method.step(np.zeros(2), np.ones(2), np.copy) == pytest.approx([step] * 2)


@EVERY_MIXER
@given(SEEDS, st.sampled_from([1e-100, 1e-30, 1e30, 1e100]))
def test_scaling_changes_nothing(kind, seed, scale):
    g, _ = problem(seed, 10, bend=0.1)
    scaled = inputs(lambda x: scale * g(x / scale), np.zeros(10), kind(), 7)
    assert scaled / scale == pytest.approx(inputs(g, np.zeros(10), kind(), 7), abs=1e-7)


@EVERY_MIXER
@given(SEEDS, array_shapes(min_dims=0, max_dims=3, max_side=3), st.booleans(),
       st.sampled_from([1e-100, 1, 1e100]))
def test_any_shape_type_and_scale(kind, seed, shape, is_complex, scale):
    rng = np.random.default_rng(seed)
    answer = scale * (rng.normal(size=shape) + 1j * is_complex * rng.normal(size=shape))
    answer = answer if is_complex else answer.real
    mu = rng.uniform(0.8, 2, size=shape)
    start = np.zeros(shape)
    start.flags.writeable = False

    def g(x):
        output = x - mu * (x - answer)
        x[...] = np.nan  # a map may spoil its argument
        return output

    result = gm.solve(g, start, kind(), tol=1e-9 * scale, maxiter=400)
    assert result.converged and result.x.shape == shape
    assert np.abs(result.x - answer).max() < 1e-8 * scale


@EVERY_MIXER
@given(SEEDS, st.sampled_from(['constant', 'zero', 'tiny', 'plateau']))
def test_degenerate_residuals_give_finite_steps(kind, seed, case):
    rng = np.random.default_rng(seed)
    mixer = kind(**{} if kind is gm.TwoPointAnderson else {'history': 30})
    method = mixer._plan().start(Space(2))
    if seed % 2:
        method = mixer._method_for_any_map(method.history)
    method.hints = Hints(electrons=0 if seed % 2 else 8)
    g, _ = problem(seed, 2, bend=0.1)
    x, constant = rng.normal(size=(2, 2))
    for step in range(40):
        f = {'constant': constant, 'zero': np.zeros(2), 'tiny': g(x) - x,
             'plateau': constant * (step // 3 % 2)}[case]
        x = method.step(x, f, np.copy)
        assert np.isfinite(x).all()


@EVERY_MIXER
@given(st.integers(1, 4), st.sampled_from([np.nan, np.inf, -np.inf]))
def test_a_nan_stops_the_run_at_once(kind, when, poison):
    g, _ = problem(0, 10, bend=0.1)
    calls = []

    def poisoned(x):
        calls.append(x)
        return np.append(g(x)[1:], poison) if len(calls) == when else g(x)

    with pytest.raises(FloatingPointError, match=f'evaluation {when}$'):
        gm.solve(poisoned, np.zeros(10), kind())
    assert len(calls) == when


@EVERY_MIXER
def test_maxiter_ends_with_the_true_residual(kind):
    g, _ = problem(0, 10, bend=0.1)
    result = gm.solve(g, np.zeros(10), kind(), maxiter=4)
    assert not result.converged and result.evaluations == len(result.residuals) == 4
    assert result.residuals[-1] == pytest.approx(np.linalg.norm(g(result.x) - result.x))


@EVERY_MIXER
@pytest.mark.parametrize('g', [lambda x: x + 1, lambda x: x + [1e-3, 1e6 - x[1] / 2]],
                         ids=['all entries', 'one entry'])
def test_rounding_makes_no_fixed_point(kind, g):
    assert not gm.solve(g, np.ones(2), kind()).converged


def test_a_distant_fixed_point_is_one():
    assert gm.solve(lambda x: 0 * x + 1e20, np.zeros(2), gm.Linear(1.0)).converged


@pytest.mark.parametrize('name', ['F', 'F2', 'F2_lucky', 'F3', 'F4_powell', 'F5', 'F6'])
def test_auto_solves_scipys_non_linear_problems(name):
    root_of = getattr(test_nonlin, name)
    result = gm.solve(lambda x: x + root_of(x), root_of.xin, gm.Auto(), maxiter=50)
    assert result.converged and np.linalg.norm(root_of(result.x)) < 2e-8


def test_a_diverging_run_ends_unconverged():
    assert not gm.solve(lambda x: 1e9 * x, np.ones(3), gm.Linear(1.0)).converged


@pytest.mark.parametrize('kind', [
    kind for kind in MIXERS if kind is not gm.TwoPointAnderson])
def test_a_history_too_large_is_refused_before_any_evaluation(kind):
    with pytest.raises(MemoryError, match=r'needs [\d,.]+ GiB'):
        gm.solve(pytest.fail, np.zeros(10**6), kind(history=10**7))


@pytest.mark.parametrize('arguments, error, message', [
    ({'mixer': gm.Auto}, TypeError, 'mixer must be'),
    ({'tol': -1}, ValueError, 'tol must be'),
    ({'maxiter': 0}, ValueError, 'maxiter must be'),
    ({'x0': [np.nan]}, ValueError, 'x0 holds NaN'),
    ({'x0': ['a']}, TypeError, 'x0 must be'),
    ({'g': lambda x: None}, TypeError, r'g\(x\) must be'),
    ({'g': lambda x: x[1:]}, ValueError, r'returned shape \(1,\)'),
    ({'weights': [1, 0]}, ValueError, 'weights must be'),
    ({'magnetic': [1, 0, 0]}, ValueError, 'magnetic has shape')])
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        gm.solve(**{'g': np.cos, 'x0': [0, 1], 'mixer': gm.Auto(), **arguments})


def test_solve_says_that_it_has_no_use_for_a_preconditioner():
    with pytest.warns(UserWarning, match='without Kerker'):
        gm.solve(np.cos, [0.0], gm.Pulay(preconditioner='kerker'))


def test_two_vectors_for_each_step_of_history():
    size = 2_000_000
    mu, start = np.linspace(0.2, 5, size), np.ones(size)
    tracemalloc.start()
    gm.solve(lambda x: x - mu * x, start, gm.Broyden2(history=10), maxiter=14)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 20 < peak / start.nbytes < 28


@pytest.mark.parametrize('mixer', [gm.Pulay(), gm.Broyden2(), gm.Auto()], ids=str)
@given(SEEDS, st.sampled_from([(0.2, 2.0), (1.0, 40.0), (-0.5, 3.0)]))
def test_the_trace_finds_a_known_spectrum(mixer, seed, bounds):
    matrix = dielectric(seed, 4, *bounds, symmetric=True)
    every_mode = np.linalg.eigh(matrix)[1].sum(axis=1)
    result = gm.solve(lambda x: x - matrix @ x, every_mode, mixer, maxiter=9)
    low, high = result.trace.spectrum()
    assert bounds[0] - 1e-3 <= low <= high <= bounds[1] + 1e-3
    assert (low, high) == pytest.approx(bounds, abs=0.1 * np.ptp(bounds))


@pytest.mark.parametrize('kind', [gm.Cycles, gm.Chebyshev])
@given(SEEDS)
def test_estimated_bounds_beat_the_best_linear_mixing(kind, seed):
    g, _ = problem(seed, 40, low=0.5, high=30)
    best = gm.solve(g, np.zeros(40), gm.Linear(2 / 30.5), maxiter=2000)
    result = gm.solve(g, np.zeros(40), kind(), maxiter=2000)
    assert result.converged and result.evaluations < best.evaluations


def test_cycles_solve_two_eigenvalues_at_once_and_survive_a_band():
    g, _ = problem(0, 2, low=1, high=50)
    assert gm.solve(g, np.zeros(2), gm.Cycles(1, 50)).evaluations == 3
    g, _ = problem(0, 30, low=1, high=50)
    assert gm.solve(g, np.zeros(30), gm.Cycles(1, 50), maxiter=2000).converged


def test_the_forecast_of_a_geometric_series():
    early, whole = (gm.solve(lambda x: 0.5 * x, np.ones(3), gm.Linear(0.2), maxiter=n)
                    for n in (20, 500))
    assert early.trace.forecast() == whole.evaluations - 20
    assert whole.trace.forecast() == 0
    stalled = gm.solve(lambda x: x + 1, [0], gm.Linear(), maxiter=20)
    assert stalled.trace.forecast() is None


def test_the_mathematics_needs_no_gpaw():
    program = ("import sys; sys.modules['gpaw'] = None; import gpaw_mixers as gm; "
               'print(gm.solve(lambda x: x / 2 + 1, [0], gm.Auto()).x[0])')
    assert float(subprocess.check_output([sys.executable, '-c', program])
                 ) == pytest.approx(2)
