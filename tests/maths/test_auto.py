"""Auto's parts, and its three rules, on a model Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import Model, tuned

import gpaw_mixers as gm
from gpaw_mixers.linalg.space import Space
from gpaw_mixers.methods.base import Hints

SEEDS = st.integers(0, 10**6)


def count(mixer, **system):
    return len(Model(mixer, **system).converge())


def test_screening_makes_the_count_independent_of_the_length():
    assert count(gm.Auto(), ions=24) <= 9
    assert count(gm.Auto(preconditioner=None), ions=24) > 25


def test_a_local_model_leaves_the_vacuum_unscreened():
    slab = {'ions': 24, 'vacuum': 24}
    assert count(gm.Auto(), **slab) <= 11
    assert count(gm.Auto(preconditioner='kerker'), **slab) > 18


def test_weighing_copes_with_an_eigensolver_that_lags():
    weighed, unweighed = (count(gm.Auto(weigh_history=on), ions=18, lag=0.4)
                          for on in (True, False))
    assert weighed < 30 and unweighed > 2 * weighed


def fed(points, **hints):
    """Auto's method after these inputs and residuals, and its last proposal."""
    method = gm.Auto()._plan().start(Space(len(points[0][0])))
    method.hints = Hints(**{'electrons': 1e9, **hints})
    for x, f in points:
        proposal = method.step(np.array(x, float), np.array(f, float), np.copy)
    return method, proposal


@pytest.mark.parametrize('fall, kept', [(500, 2), (2000, 1)])
def test_a_point_is_forgotten_once_the_residual_is_a_thousandth(fall, kept):
    residuals = np.diag([1, 0.1, 1 / fall])
    method, _ = fed([(-f, f) for f in residuals])
    assert len(method.history) == kept


@given(st.floats(0.05, 0.4), st.floats(1, 30))
def test_a_distant_point_counts_less(distance, electrons):
    _, proposal = fed([([0, 0], [1, 0]), ([distance, 0], [0.5, 0.2])],
                      electrons=electrons)
    fs = np.array([[1, 0], [0.5, 0.2]])
    weights = np.linalg.solve(
        fs @ fs.T + np.diag([distance**4 / (0.03 * electrons), 0]), np.ones(2))
    assert proposal == pytest.approx(
        weights / weights.sum() @ (fs + [[0, 0], [distance, 0]]))


def test_a_missed_prediction_narrows_the_linear_range_and_one_that_holds_widens_it():
    start = [([0, 0, 0], [1, 0, 0]), ([0.1, 0, 0], [0.1, 0.01, 0])]
    _, proposal = fed(start, electrons=10)
    ranges = [fed([*start, (proposal, [0, 0, size])], electrons=10)[0].linear_range
              for size in (0.001, 0.09)]
    assert ranges == pytest.approx([0.06, 0.001])


def test_a_failed_step_halves_the_trust_and_good_steps_restore_it():
    sizes = [1, 3, 0.4, 0.1, 0.02]
    points = [(-f, f) for f in np.diag(sizes)]
    trusts = [fed(points[:n])[0].trust for n in range(1, 6)]
    assert trusts == [1, 0.5, 0.75, 1, 1]


@given(SEEDS, st.sampled_from([gm.Auto(), gm.Pulay(beta=0.8, preconditioner='ldos'),
                               gm.Linear(50.0), gm.MSBNS(preconditioner='kerker')]))
def test_every_density_handed_over_is_possible(seed, mixer):
    model = Model(mixer, ions=3, hubbard=0.15, seed=seed)
    rng = np.random.default_rng(seed)
    model.sequence.mix(model)
    for _ in range(8):
        model.solve()
        noise = rng.normal(0, 1e-9, model.matrices.shape)
        model.matrices += noise - noise.swapaxes(1, 2)
        model.sequence.mix(model)
        assert (model.matrices == model.matrices.swapaxes(1, 2)).all()
        assert model.electrons() == pytest.approx(15, abs=1e-8)


MOVES = ['step', 'on', 'on', 'wrap', 'repeat', 'back', 'rounding', 'nudge', 'jump']


@given(SEEDS, st.lists(st.sampled_from(MOVES), min_size=3, max_size=8))
def test_a_start_is_never_much_worse_than_the_hosts_own(seed, moves):
    rng = np.random.default_rng(seed)
    ours, plain = (Model(gm.Auto(extrapolate=on), seed=seed) for on in (True, False))
    heights, step = ours.chain.heights, rng.normal(0, 0.03, 8)
    ours.converge(1e-9), plain.converge(1e-9)
    for move in moves:
        step = {'step': rng.normal(0, 0.03, 8), 'back': -step}.get(move, step)
        heights = heights + {
            'wrap': ours.chain.length * rng.integers(-1, 2, 8), 'repeat': 0,
            'rounding': rng.normal(0, 1e-14, 8), 'nudge': rng.normal(0, 1e-6, 8),
            'jump': rng.uniform(-3, 3)}.get(move, step)
        ours.move(heights), plain.move(heights)
        assert ours.electrons() == pytest.approx(8, abs=1e-8)
        assert ours.converge(1e-9)[0] < 1.5 * plain.converge(1e-9)[0] + 1e-7, move


@pytest.mark.parametrize('wrapped', [False, True])
def test_a_smooth_path_is_followed_also_through_wraps(wrapped):
    model = Model(gm.Auto())
    model.converge(1e-9)
    velocity, starts = np.random.default_rng(0).normal(0, 0.02, 8), []
    for _ in range(6):
        model.move(model.chain.heights + velocity)
        starts.append(model.converge(1e-9)[0])
        if wrapped:
            model.move(model.chain.heights + model.chain.length)
            assert model.converge(1e-9)[0] < 1e-7
    assert starts[-1] < 0.1 * starts[0]


def without_bands(model, patch):
    model.bands = lambda: None


def setting(name, value):
    return lambda model, patch: patch.setattr(f'gpaw_mixers.screening.{name}', value)


def screening(**values):
    return lambda model, patch: patch.setattr(model.sequence, 'plan',
                                              tuned('screening', **values)._plan())


def without_states(model, patch):
    bands, model.wave_functions = model.bands, lambda: None
    model.bands = lambda: replace(bands(), energies=[np.sign(model.levels) * 50])


def jump(model, patch):
    model.converge()
    model.move(model.chain.heights + 2)


def leave_unconverged(model, patch):
    model.converge(maxiter=1)
    model.move(model.chain.heights + 0.01)


FAILURES = {
    'ThomasFermi() stands in': without_bands,
    'has over 0 ranks': screening(most_ranks=0),
    "screening's inner solve": setting('dyson.MAX_STEPS', 1),
    "inner solve of the bands'": screening(most_steps=1),
    'nothing is screened': without_states,
    'atoms have jumped': jump,
    'far from converged': leave_unconverged}


@pytest.mark.parametrize('words', FAILURES)
@given(SEEDS)
def test_no_part_turns_itself_off_in_silence(words, seed):
    model = Model(gm.Auto(), ions=3, hubbard=0.0, seed=seed)
    with pytest.MonkeyPatch.context() as patch:
        FAILURES[words](model, patch)
        model.converge(maxiter=3)
    assert sum(words in event for event in model.events()) == 1
    assert sum(words in line for line in model.lines) == 1


def test_a_healthy_run_leaves_the_log_alone():
    model = Model(gm.Auto(), ions=24, vacuum=24)
    assert model.converge()[-1] < 1e-7 and model.lines == []
