"""Keeping a magnetic order, freeing a trapped shell, and the remarks on both."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

import gpaw_mixers as gm
from gpaw_mixers.diagnostics.remarks import remarks
from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.space import Space
from gpaw_mixers.methods.modes import descend
from gpaw_mixers.methods.order import Order
from gpaw_mixers.methods.tuning import StepTuning
from gpaw_mixers.mixing.filling import whole_filling
from gpaw_mixers.mixing.guard import SpinPairing
from gpaw_mixers.mixing.rescue import Rescue
from gpaw_mixers.mixing.tuning import RescueTuning
from gpaw_mixers.system.record import Step

SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_a_held_mode_gets_newtons_step_to_the_saddle_point(seed):
    rng = np.random.default_rng(seed)
    mu, modes = np.array([2, -0.2, -0.1]), ortho_group.rvs(3, random_state=rng)
    history = History(Space(3), 4)
    xs = rng.normal(size=(4, 3))
    for x in xs:
        history.push(x, -x @ (modes * mu) @ modes.T)

    def holds(e):
        step = e @ np.diff(xs, axis=0)
        return abs(step @ modes[:, 1]) > 0.9 * np.linalg.norm(step)

    descent = descend(history, history.ff, StepTuning(), np.inf, holds)
    assert history.input_at(descent.coefficients) @ modes == pytest.approx(
        xs[-1] @ modes * [0, 0, 2], abs=1e-6)
    assert descent.held and descent.unstable


@pytest.mark.parametrize('change, leaves', [
    ([[0, 0, 1], [0, 0, 1]], True), ([[1, 0, 0], [1, 0, 0]], True),
    ([[0, 0, 1], [0, 0, -1]], False), ([[0, 0, -1], [0, 0, 1]], False),
    ([[0, 0, 0.1], [0, 0, 0.1]], False)],
    ids=['towards a ferromagnet', 'canting', 'growing', 'shrinking', 'orbitals turn'])
@given(SEEDS)
def test_which_steps_leave_an_antiferromagnet(change, leaves, seed):
    turn = Rotation.random(random_state=seed).apply
    moments = turn([[0, 0, 2.0], [0, 0, -2.0]])
    order = Order(0.1 * moments, moments, np.linalg.norm(moments))
    assert order.is_left_by(turn(change), 2**0.5) == leaves


def test_only_a_steady_magnetic_residual_parts_the_spins():
    noise, field = SpinPairing(0.0), SpinPairing(0.0)
    assert not noise.breaks(0.01, 1.0)  # no noise has a large share at first
    assert not any(noise.breaks(0.9 * 0.3**n, 0.3**n) for n in range(1, 12))
    assert SpinPairing(0.0).breaks(0.5, 1.0)
    assert [field.breaks(0.01, 0.01 + 0.1**n) for n in range(5)].count(True) == 1
    assert noise.holds and not field.holds and not SpinPairing(0.1).holds


def test_a_run_leaves_its_order_only_after_two_stalls():
    rescue, kept = Rescue(RescueTuning()), []
    for n in range(32):
        rescue.note_step(held_order=True, turned_over=False)
        found = rescue.watch(np.zeros(1), 0.01 + 0.001 * (n % 3), 0.0)
        kept.append(rescue.keeps_order)
    assert kept == [True] * 31 + [False] and 'free to leave their order' in found[1]


@given(SEEDS)
def test_a_pair_of_orbitals_that_symmetry_half_fills_is_made_whole(seed):
    turn = ortho_group.rvs(5, random_state=seed)
    trapped, undecided, decided = (turn * values @ turn.T for values in (
        [0.1, 0.1, 0.53, 0.53, 0.96], [0.2, 0.2, 0.64, 0.64, 0.66],
        [0.2, 0.2, 0.5, 0.5, 0.9]))
    change = whole_filling(trapped, undecided)
    assert (turn.T @ (trapped + change) @ turn).diagonal() == pytest.approx(
        [0.1, 0.1, 0.97, 0.97, 0.08], abs=1e-9)
    assert whole_filling(trapped, decided) is None
    assert whole_filling(trapped + change, undecided) is None


@pytest.mark.parametrize('symbols, start, end, total, said, lost', [
    ('Fe Fe', [2, -2], [1.5, -1.5], 0, '', False),
    ('Cr Cr', [0.01, -0.01], [1.4, -1.4], 0, '', False),
    ('Fe O', [1, 1], [3.5, 0.01], 4, '', False),
    ('C H', [0.6, 0], [0.03, 0.01], 1, '', False),
    ('Fe Fe', [2, -2], [2.2, 2.2], 4, 'turned (Fe 1 from -2.00 to +2.20)', True),
    ('Fe Mn', [3, -1], [2, 3], 5, 'turned (Mn 1 from -1.00 to +3.00)', True),
    ('Fe Fe', [2, 2], [-2, -2], -4, 'turned (Fe 0 from +2.00 to -2.00; Fe 1', False),
    ('Cr Cr', [1, -1], [0, 0], 0, 'vanished (Cr 0 from +1.00 to +0.00; Cr 1', True),
    ('Co Co', [1, 1], [2, 0.01], 2, 'vanished (Co 1 from +1.00 to +0.01)', True),
    ('Ni O', [0, 0], [1.7, 0.1], 2, 'appeared (Ni 0 from +0.00 to +1.70)', False)])
def test_what_is_said_of_the_moments(symbols, start, end, total, said, lost):
    trace = gm.Trace('Auto()', [Step(moment=[total], moments=np.c_[end].tolist())],
                     converged=True, initial_moments=np.c_[start].tolist(),
                     symbols=symbols.split())
    assert [said in remark for remark in remarks(trace)] == [True] * bool(said)
    assert gm.diagnose(trace).causes == ['order'] * lost
    assert said in ' '.join(str(gm.diagnose(trace)).split())


def test_an_order_that_has_vanished_is_not_held():
    initial, towards_a_ferromagnet = np.array([[0, 0, 1], [0, 0, -1]]), [[0, 0, 1]] * 2
    for share, is_held in (0.5, True), (0.01, False):
        order = Order(initial, share * initial, share * 2**0.5)
        assert order.is_left_by(np.array(towards_a_ferromagnet), 2**0.5) == is_held


@pytest.mark.parametrize('seed, is_held', [(0.5, False), (2.0, True)])
def test_a_ligands_faded_seed_may_turn_over(seed, is_held):
    order = Order(np.array([[0, 0, 2], [0, 0, seed]]),
                  np.array([[0, 0, 4], [0, 0, 0.1]]), 4.0)
    assert order.is_left_by(np.array([[0, 0, 0.5], [0, 0, -1]]), 1.0) == is_held
