"""Soft modes, and the rescue of a run."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import Ion, Model

import gpaw_mixers as gm
from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.space import Space
from gpaw_mixers.methods.modes import descend
from gpaw_mixers.methods.tuning import StepTuning
from gpaw_mixers.mixing.rescue import Rescue
from gpaw_mixers.mixing.tuning import RescueTuning

SEEDS = st.integers(0, 10**6)


def step_after(xs, fs, largest_gain=np.inf):
    history = History(Space(len(xs[0])), len(xs))
    for x, f in zip(xs, fs, strict=True):
        history.push(np.array(x, float), np.array(f, float))
    descent = descend(history, history.ff, StepTuning(), largest_gain)
    return history.input_at(descent.coefficients) - history.x, descent


@given(SEEDS)
def test_the_step_is_newtons_on_stable_modes_and_downhill_on_others(seed):
    rng = np.random.default_rng(seed)
    mu = np.array([25, 1.3, 0.1, 0.01, -0.05, -0.8, -40])
    gains = np.array([*1 / mu[:4], 20, 1 / 0.3, -1 / 40])
    modes = np.linalg.qr(rng.normal(size=(7, 7)))[0]
    xs = rng.normal(size=(8, 7))
    fs = -xs @ (modes * mu) @ modes.T
    step, descent = step_after(xs, fs)
    assert step == pytest.approx((modes * gains) @ modes.T @ fs[-1], abs=1e-4)
    assert descent.unstable


def test_a_flat_valley_is_followed_although_no_residual_falls():
    # The second entry is the wall of a valley that bends.
    step, descent = step_after([[0, 0], [1, 0]], [[0.2, 0], [0.2, 0.05]])
    assert step == pytest.approx([0.2 / 0.05, 0])
    assert descent.soft_length == pytest.approx(4) and not descent.unstable
    assert step_after([[0, 0], [1, 0]], [[0.2, 0], [0.2, 0.05]], 5)[0][0] == (
        pytest.approx(1))


def notes(residuals, energies):
    rescue = Rescue(RescueTuning())
    found = [rescue.watch(np.array([i]), residual, energy)
             for i, (residual, energy) in enumerate(zip(residuals, energies,
                                                        strict=True))]
    return [(i, int(each[0][0]), each[1]) for i, each in enumerate(found) if each]


STEPS = np.arange(48)


@pytest.mark.parametrize('residuals, energies', [
    (0.1 * 0.8**STEPS, (-1)**STEPS), (0 * STEPS + 1e-3, -1e-3 * STEPS),
    (1e-5 * 1.2**STEPS, -1e-9 * 1.5**STEPS)],
    ids=['converging', 'creeping', 'leaving a saddle point'])
def test_a_run_that_makes_progress_is_left_alone(residuals, energies):
    assert notes(residuals, energies) == []


@pytest.mark.parametrize('number', [float, np.float64])
def test_a_converged_density_that_waits_is_not_stalled(number):
    rescue = Rescue(RescueTuning())
    assert not any(rescue.watch(np.zeros(1), number(1e-11), 0.0, number(1e-4))
                   for _ in STEPS)


def test_a_cycle_gets_each_remedy_in_turn_from_its_best_point():
    residuals = np.where(STEPS % 16 == 5, 0.01, 0.02 + 0.01 * (STEPS % 3))
    found = notes(residuals, STEPS % 3)
    assert [each[:2] for each in found] == [(15, 5), (31, 21), (47, 37)]
    assert [each[2].partition('with ')[2] for each in found] == [
        'a fresh history', 'half the step', 'half the step']


def test_a_wild_iteration_is_undone_at_once():
    ((when, best, note),) = notes([0.5, 0.02, 0.05, 0.9], [0, 0, 0, 0])
    assert (when, best) == (3, 1) and 'went wild' in note


def test_a_run_that_is_thrown_off_goes_back_and_says_so():
    model, calm = (Model(gm.Auto(), ions=24) for _ in range(2))
    calm.converge()
    solve, count = model.solve, iter(range(99))

    def disturbed():
        solve()
        if next(count) == 3:
            model.smooth = model.smooth * (1 + np.cos(2 * np.pi * model.chain.z / 96))

    model.solve = disturbed
    assert model.converge()[-1] < 1e-7
    assert model.smooth == pytest.approx(calm.smooth, abs=1e-7)
    assert sum('went wild' in line for line in model.lines) == 1
    assert sum('went wild' in event for event in model.events()) == 1


class Misjudged(Ion):
    """The screening takes its U for far larger than it is."""

    @property
    def partial_waves(self):
        return replace(super().partial_waves, hubbard={2: 1.0})


def test_a_shell_model_that_is_wrong_is_faded_out(monkeypatch):
    def run():
        model = Model(gm.Auto(), ions=3, hubbard=-0.2)
        model.chain.species = [Misjudged(-0.2)] * 3
        model.sequence.place(model.chain)
        return len(model.converge()), model.sequence.run.history.screening

    count, screening = run()
    assert screening.caution > 1
    monkeypatch.setattr('gpaw_mixers.screening.band_screening.BandScreening.fade',
                        lambda self: None)
    assert count < run()[0]
