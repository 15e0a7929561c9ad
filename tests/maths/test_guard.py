"""The floors that keep a step's density positive."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import Model

import gpaw_mixers as gm
from gpaw_mixers.mixing.guard import keep_tails, refill_spheres
from gpaw_mixers.mixing.rescue import Rescue
from gpaw_mixers.mixing.tuning import PositivityTuning, RescueTuning
from gpaw_mixers.support.scales import THIN

SEEDS = st.integers(0, 10**6)
MODEL = Model(gm.Auto(), ions=3, vacuum=8, hubbard=0.2)
LAYOUT, TUNING = MODEL.sequence.layout, PositivityTuning()
DENSITY = LAYOUT.pack(MODEL.read())


@given(SEEDS)
def test_each_point_keeps_half_and_a_thin_one_at_most_doubles(seed):
    shares = np.random.default_rng(seed).uniform(-1, 3, DENSITY.shape)
    proposal, grid = shares * DENSITY, slice(LAYOUT.points)
    keep_tails(LAYOUT, proposal, DENSITY, DENSITY, TUNING)
    kept = shares.clip(0.5, np.where(THIN > DENSITY, 2, 3))
    assert proposal[:, grid] == pytest.approx((kept * DENSITY)[:, grid])
    assert (proposal == shares * DENSITY)[:, LAYOUT.points:].all()


@given(SEEDS)
def test_an_answer_that_is_negative_in_places_stays_a_fixed_point(seed):
    answer = DENSITY + np.random.default_rng(seed).normal(0, 1e-3, DENSITY.shape)
    proposal = answer.copy()
    keep_tails(LAYOUT, proposal, answer, answer, TUNING)
    assert answer.min() < 0 and (proposal == answer).all()


@pytest.mark.parametrize('share, expected', [(-0.5, 0.5), (0.1, 0.1)])
def test_an_atom_with_a_negative_charge_gets_half_of_the_outputs(share, expected):
    proposal = share * DENSITY
    assert refill_spheres(LAYOUT, proposal, DENSITY, TUNING) == (share < 0)
    assert proposal == pytest.approx(expected * DENSITY)


@pytest.mark.parametrize('plateau, stays', [(2e-6, True), (1e-5, False)])
def test_a_stall_just_above_the_criterion_does_not_unsettle_a_run(plateau, stays):
    rescue = Rescue(RescueTuning())
    while not rescue.stalls:
        rescue.watch(np.zeros(1), plateau, 0.0, tolerance=1e-6)
    rescue.watch(np.zeros(1), plateau, 0.0, tolerance=1e-6)
    assert rescue.settled == stays
