"""Dederichs and Zeller's models against their closed forms, and their theorem."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from maps import dielectric
from scipy.optimize import approx_fprime

import gpaw_mixers as gm
from gpaw_mixers import models

MODELS = [models.Impurity(), models.Stoner(), models.MagneticImpurity(),
          models.TwoAtomAlloy()]


def solution(model):
    result = gm.solve(model, model.start, gm.Auto(), tol=1e-11)
    assert result.converged
    return result.x


@pytest.mark.parametrize('model', MODELS, ids=repr)
def test_closed_forms_match_the_derivative(model):
    x = solution(model)
    jacobian = approx_fprime(x, model, 1e-8).reshape(len(x), len(x))
    assert model.eigenvalues(x) == pytest.approx(
        np.sort(1 - np.linalg.eigvals(jacobian).real), rel=1e-4, abs=1e-4)
    assert model.eigenvalues(x).min() > 0


def test_the_impurity_is_half_filled_and_as_stiff_as_manganese():
    model = models.Impurity()
    assert solution(model) == pytest.approx([5])
    assert model.eigenvalues(solution(model)) == pytest.approx([85.4], rel=0.01)


@pytest.mark.parametrize('product, magnetic', [(0.9, False), (1.1, True)])
def test_the_stoner_criterion(product, magnetic):
    assert (abs(solution(models.Stoner(product * np.pi / 5))[0]) > 0.1) == magnetic


def test_charge_and_moment_decouple_at_the_threshold():
    """Eq. (39)"""
    model = models.MagneticImpurity(level=-40.0)
    states = 2 * 5 / np.pi / model.width
    assert model.eigenvalues(np.array([5.0, 0.0])) == pytest.approx(
        [1 - states * model.exchange / 2, 1 + states * model.coulomb])


def test_the_alloy_keeps_its_electrons():
    assert models.TwoAtomAlloy()(np.array([1.0, 7.0])).sum() == pytest.approx(11)


@pytest.mark.parametrize('model', MODELS, ids=repr)
def test_linear_mixing_converges_below_two_over_mu_max_only(model):
    x = solution(model)
    limit = 2 / model.eigenvalues(x).max()
    for factor in (0.95, 1.05):
        result = gm.solve(model, x + 1e-5, gm.Linear(factor * limit), maxiter=3000)
        assert (result.converged and np.allclose(result.x, x)) == (factor < 1)


@given(st.integers(0, 10**6), st.sampled_from([-0.3, 0.3]))
def test_small_steps_converge_exactly_when_the_solution_is_stable(seed, mu_min):
    matrix = dielectric(seed, 5, mu_min, 4)
    result = gm.solve(lambda x: x - matrix @ x, np.full(5, 1e-3), gm.Linear(0.2),
                      maxiter=300)
    assert result.converged == (mu_min > 0)


@pytest.mark.parametrize('model, near_saddle', [
    (models.Stoner(), [0.01]), (models.MagneticImpurity(), [7.0, 0.01])], ids=repr)
def test_linear_and_auto_leave_the_saddle_that_pulay_finds(model, near_saddle):
    def moment(mixer):
        result = gm.solve(model, near_saddle, mixer, maxiter=20000)
        assert result.converged
        return abs(result.x[-1])

    stable = abs(solution(model)[-1])
    assert stable > 0.5
    assert moment(gm.Pulay(beta=0.02)) < 1e-6
    assert moment(gm.Linear(0.02, magnetic_step=0.5)) == pytest.approx(stable, abs=1e-5)
    assert moment(gm.Auto()) == pytest.approx(stable, abs=1e-5)


@pytest.mark.parametrize('model, most', [
    (gm.models.Impurity(), 20), (gm.models.MagneticImpurity(), 90),
    (gm.models.TwoAtomAlloy(), 16)], ids=lambda each: type(each).__name__)
def test_auto_takes_no_curvature_for_a_soft_mode(model, most):
    rng = np.random.default_rng(0)
    for start in model.start + 0.3 * rng.normal(size=(15, len(model.start))):
        assert gm.solve(model, start, gm.Auto(), tol=1e-10, maxiter=most).converged


def test_auto_leaves_a_saddle_point_from_very_near():
    model = gm.models.MagneticImpurity()
    saddle = gm.solve(model, [7.0, 0.0], gm.Pulay(), tol=1e-12).x
    result = gm.solve(model, saddle + [0, 1e-9], gm.Auto(), tol=1e-12)
    assert result.converged and model.eigenvalues(result.x).min() > 0
