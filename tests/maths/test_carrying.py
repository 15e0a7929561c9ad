"""What goes from one geometry to the next, on plain arrays."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import Model, OneRank
from scipy.linalg import expm, null_space, subspace_angles

import gpaw_mixers as gm
from gpaw_mixers.eigensolver.extrapolation import StateSet, extrapolated, partners
from gpaw_mixers.eigensolver.space import StateSpace
from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.mixing.tuning import PathTuning
from gpaw_mixers.system.trajectory import (BOND_SCALE, Configuration, best_roughness,
                                           path_weights)

SEEDS = st.integers(0, 10**6)


def place(x, y=0.0, edge=10.0):
    return Configuration(edge * np.eye(3), np.array([[x, y, 0.0]]) / 10,
                         np.ones(3, bool))


@pytest.mark.parametrize('old, new, expected', [
    ([place(0), place(0.01)], place(0.02), [-1, 2]),
    ([place(0), place(0.01)], place(10.02), [-1, 2]),
    ([place(0, 0.01), place(0)], place(0.01), [0, 1]),
    ([place(0), place(0.01)], place(0.01), [0, 1]),
    ([place(0), place(0.01), place(0.03)], place(0), [1, 0, 0]),
    ([place(0, edge=9.98), place(0, edge=9.99)], place(0), [-1, 2]),
    ([place(0), place(0.01)], place(2), [0, 0])],
    ids=['line', 'wrap', 'side step', 'rest', 'return', 'strain', 'jump'])
def test_path_weights(old, new, expected):
    assert path_weights(old, new, [1e-6] * len(old)) == pytest.approx(expected,
                                                                      abs=0.01)


@given(SEEDS)
def test_path_weights_minimise_the_errors_of_all_orders(seed):
    rng = np.random.default_rng(seed)
    x, errors = rng.uniform(-0.5, 0.5, 4), rng.uniform(1e-3, 1e-2, 4)
    rows = np.vstack([[(x / BOND_SCALE)**n / factorial(n)**0.5 for n in range(1, 20)],
                      np.diag(errors)])
    free, even = null_space(np.ones((1, 4))), np.full(4, 0.25)
    expected = even - free @ np.linalg.lstsq(rows @ free, rows @ even, rcond=None)[0]
    assert path_weights(list(map(place, x)), place(0), errors) == pytest.approx(
        expected, abs=1e-6)


@pytest.mark.parametrize('noise, rough', [(0, False), (1e-2, True)])
def test_the_best_roughness_tells_a_rough_path_from_a_smooth_one(noise, rough):
    x = 0.05 * np.arange(7)
    found = np.sin(np.outer(x, np.linspace(0.5, 2, 50)))
    found += np.random.default_rng(0).normal(0, noise, found.shape)
    changes = found[:-1] - found[-1]
    roughness = best_roughness(list(map(place, x)), [1e-7] * 7, changes @ changes.T,
                               PathTuning().roughnesses)
    assert (roughness > 0.01) == rough


@given(SEEDS, st.booleans())
def test_states_are_extrapolated_whatever_their_gauge(seed, is_complex):
    rng, space = np.random.default_rng(seed), StateSpace(OneRank(), OneRank(), (4,))

    def turn(size):
        a = rng.normal(size=(size, size, 2)) @ [1, 1j if is_complex else 0]
        return a - a.conj().T

    generator = 0.003 * turn(20)
    *old, exact = (expm(step * generator)[:4] for step in range(4))
    predicted, in_other_gauge = (
        extrapolated(space, [StateSet(space, rows) for rows in sets],
                     np.array([1.0, -3, 3]), np.ones((4, 4), bool))
        for sets in (old, [*(expm(turn(4)) @ rows for rows in old[:2]), old[2]]))
    assert in_other_gauge == pytest.approx(predicted, abs=1e-8)
    assert (subspace_angles(predicted.T, exact.T).max()
            < 0.01 * subspace_angles(old[-1].T, exact.T).max())


def test_a_band_that_has_entered_the_set_stays_as_it_is():
    space, unit = StateSpace(OneRank(), OneRank(), (2,)), np.eye(5)
    sets = [StateSet(space, unit[bands]) for bands in ([0, 1], [0, 2])]
    assert extrapolated(space, sets, np.array([-1.0, 2]), np.ones((2, 2), bool)
                        ) == pytest.approx(unit[[0, 2]], abs=1e-5)


def test_high_bands_have_no_part_in_the_occupied_ones():
    found = partners(np.array([-0.5, 0, 0.02, 0.3]), np.array([1, 1, 0, 0]))
    assert found.sum(axis=1).tolist() == [3, 3, 3, 4]


@pytest.mark.parametrize('sizes', [((8, 9, 10), (10, 9, 12)), ((12, 7, 14), (9, 8, 9))])
@pytest.mark.parametrize('k', [0, 0.3])
def test_a_bloch_function_keeps_its_values_on_another_grid(sizes, k):
    walls = np.array([False, False, True])

    def box(size):
        return Box(np.eye(3), np.array(size), walls, 1 * walls, np.array(size),
                   lambda parts: parts)

    def values(size):
        x, y, z = np.indices(size)[..., 1:] / np.reshape(size, (3, 1, 1, 1))
        wave = np.cos(2 * np.pi * (2 * x - y) + 1) * np.sin(3 * np.pi * z)
        return wave * np.exp(2j * np.pi * k * x) if k else wave

    assert regridded(values(sizes[0]), *map(box, sizes), np.array([k, 0, 0])
                     ) == pytest.approx(values(sizes[1]))


@pytest.mark.parametrize('share, kept', [(1, 8), (0.4, 3), (0, 0)])
def test_what_is_carried_is_bounded_and_fits_into_memory(share, kept, monkeypatch):
    monkeypatch.setattr('gpaw_mixers.mixing.extrapolation.affordable_share',
                        lambda *_: share)
    model, rng = Model(gm.Auto()), np.random.default_rng(0)
    for _ in range(12):
        assert model.converge(1e-9)[-1] < 1e-9
        model.move(model.chain.heights + rng.normal(0, 0.02, 8))
    assert len(model.sequence.extrapolation.snapshots) == kept
    assert any('memory is short' in line for line in model.lines) == (share < 1)
