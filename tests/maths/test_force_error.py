"""What an optimiser needs, and when an iteration may stand for a converged run."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpaw_mixers.relaxation.force_error import ForceError, Lag
from gpaw_mixers.relaxation.needs import Needs
from gpaw_mixers.relaxation.tuning import FollowingTuning

TUNING = FollowingTuning()
MOMENTS = np.outer([2.0, -2.0], [0, 0, 1])
NEAR = Lag(1e-4, 1e-3, 4.0, np.zeros(2), MOMENTS, MOMENTS)


def test_the_need_follows_the_force_or_its_change_down_to_a_floor():
    needs, unit = Needs(TUNING, fmax=0.02), np.array([0.6, 0.0, 0.8, 0.1, 0.0, 0.0])
    goals = [needs.at(np.full(6, position), force * unit) for position, force in [
        (0, 1.0), (1, 0.9), (1, 0.8), (2, 0.1), (3, 0.1)]]
    assert goals == pytest.approx(TUNING.share * np.array(
        [1.0, 0.1, 0.2, 0.1, TUNING.least_of_fmax * 0.02]))


@pytest.mark.parametrize('cosine, share', [
    (1.0, 1.0), (0.3, 1.0), (0.05, 0.25), (0.0, 0.01), (-0.1, 0.5), (-0.9, 1.0)])
def test_a_vanishing_curvature_needs_better_forces(cosine, share):
    needs, gradient = Needs(TUNING, fmax=0.02), np.array([0.0, 0.0, 5.0])
    needs.at(np.zeros(3), gradient)
    change = np.array([cosine, math.sqrt(1 - cosine**2), 0.0])
    assert needs.at(np.array([0.1, 0.0, 0.0]), gradient + change) == pytest.approx(
        TUNING.share * share)


@given(st.floats(1e-6, 1e-3), st.floats(1e-5, 1.0), st.floats(1.1, 5))
def test_the_estimate_learns_to_scale_with_the_residual(residual, correction, factor):
    model, progress = ForceError(TUNING), replace(NEAR, residual=residual, states=0.0)
    error = model.measured(progress, correction)
    assert error == pytest.approx(math.hypot(TUNING.left_over * correction,
                                             TUNING.force_per_residual * residual))
    assert model.expected(replace(progress, residual=factor * residual)
                          ) == pytest.approx(factor * error)


def test_rough_states_and_a_moving_cell_count_without_any_correction():
    rough = replace(NEAR, residual=0.0)
    assert ForceError(TUNING).measured(rough, 0.0) == NEAR.states / TUNING.states_length
    on_cell = ForceError(TUNING, 2.0).measured(replace(NEAR, states=0.0), 0.0)
    assert on_cell == pytest.approx(8e-4 * TUNING.virial_energy)


def test_the_worst_sphere_counts_for_the_forces_and_the_mean_for_the_cell():
    lag = replace(NEAR, residual=0.0, states=0.0, spheres=np.array([0.03, 0.01]))
    assert ForceError(TUNING, weight=2).measured(lag, 0.0) == pytest.approx(
        2 * 0.03 / TUNING.sphere_length)
    assert ForceError(TUNING, 1.0).measured(lag, 0.0) == pytest.approx(
        0.02 * TUNING.virial_per_sphere)


def test_the_guard_sees_moments_in_any_direction():
    for axis in np.eye(3)[:, None]:
        model = ForceError(TUNING)
        model.note_moments(2 * axis)
        estimates = [model.expected(replace(NEAR, moments=output * axis,
                                            input_moments=given * axis))
                     for output, given in [(2, 2), (2, 1.9), (1.7, 1.7)]]
        assert estimates[0] < 0.01 and estimates[1:] == [math.inf] * 2


@pytest.mark.parametrize('change', [
    {'residual': 0.1}, {'residual': math.nan}, {'input_moments': 0.9 * MOMENTS}])
def test_a_run_far_from_its_end_goes_on(change):
    assert ForceError(TUNING).expected(NEAR) < 0.01
    assert ForceError(TUNING).expected(replace(NEAR, **change)) == math.inf


def test_a_run_that_may_decide_the_state_is_exact():
    model = ForceError(TUNING)
    assert model.allows_rest(1e-3, has_states=False)
    assert not model.allows_rest(1e-3, has_states=True)
    model.note_moments(MOMENTS)
    assert model.allows_rest(1e-3, has_states=True)
    fallen = replace(NEAR, moments=MOMENTS / 2, input_moments=MOMENTS / 2)
    assert model.expected(fallen) == math.inf and not model.allows_rest(1e-3, True)
    model.note_moments(MOMENTS / 2)
    assert model.expected(fallen) < 0.01
