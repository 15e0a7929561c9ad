"""Magnetic orders, orbital fillings, and the telling apart of states."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from gpaw_mixers.search import orbitals
from gpaw_mixers.search.candidates import Candidates
from gpaw_mixers.search.equivalence import atom_images
from gpaw_mixers.search.orders import canonical, magnetic_orders
from gpaw_mixers.search.summary import ShellOccupations, StateSummary
from gpaw_mixers.search.trial import EarlyStopping, Trial
from gpaw_mixers.suites.building import star


def orders_of(atoms):
    return magnetic_orders(atoms, atom_images(atoms), atoms.numbers > 20)


def ring(size):
    return Atoms('Fe', cell=[2.5, 9, 11], pbc=True).repeat((size, 1, 1))


@pytest.mark.parametrize('size', range(1, 9))
def test_a_ring_has_as_many_orders_as_there_are_bracelets(size):
    def images(signs):
        return {tuple(flip * np.roll(signs[::way], shift))
                for flip in (1, -1) for way in (1, -1) for shift in range(size)}

    bracelets = {max(images(signs)) for signs in product([1, -1], repeat=size)}
    assert sorted(max(images(signs)) for signs in orders_of(ring(size))) == sorted(
        bracelets)


@pytest.mark.parametrize('periodic', [False, True])
@pytest.mark.parametrize('parameters, count', [
    ({}, 2), ({'setups': {'Fe': ':d,4'}}, 2), ({'setups': {0: ':d,4'}}, 3),
    ({'basis': {1: 'dzp'}}, 3), ({'extensions': ['a field']}, 4)], ids=str)
def test_what_tells_the_atoms_of_a_ring_apart(parameters, count, periodic):
    atoms = ring(3) if periodic else Atoms('Fe3', 1.4 * star(3), cell=[7, 8, 9])
    if not periodic:
        atoms.rotate(25, (1, 2, 3))
    images = atom_images(atoms, parameters)
    assert len(magnetic_orders(atoms, images, np.ones(3, bool))) == count


@pytest.mark.parametrize('pbc', [False, (False, True, True)])
def test_an_open_chain_has_ends(pbc):
    atoms = ring(3)
    atoms.pbc = pbc
    assert len(orders_of(atoms)) == 3


def test_images_are_found_by_distance_in_a_long_cell():
    """In units of the cell, the first atom's image is nearer to the third."""
    atoms = Atoms('Fe2O', [(0, 0.06, 0), (0, 1.5, 20), (0, 1.56, 21.9)],
                  cell=[3, 3, 40], pbc=True) + Atoms('O', [(0, 0, 1.9)])
    assert atom_images(atoms).tolist() == [[0, 1, 2, 3], [1, 0, 3, 2]]


def test_a_slight_distortion_adds_no_orders_and_a_large_one_does():
    atoms = bulk('NiO', 'rocksalt', 4.2, cubic=True)
    counts = []
    for amplitude in (0, 0.01, 0.3):
        atoms.rattle(amplitude, seed=1)
        counts.append(len(orders_of(atoms)))
    assert counts == [3, 3, 8]


def test_a_large_cell_offers_its_waves_first():
    first = [tuple(signs) for signs in orders_of(ring(24))[:2]]
    assert sorted(first) == [(1, -1) * 12, (1,) * 24]


@given(st.integers(0, 100))
def test_equivalent_orders_have_one_name(seed):
    rng, images = np.random.default_rng(seed), atom_images(ring(7))
    signs = rng.choice([-1, 1], 7)
    assert canonical(signs, images) == canonical(-np.roll(signs, seed), images)


def shell(up, down, size=5, seed=0):
    turn = ortho_group.rvs(size, random_state=seed)
    return np.array([turn * np.where(np.arange(size) < n, 0.97, 0.08) @ turn.T
                     for n in (up, down)])


@given(st.integers(0, 100), st.sampled_from([5, 7]), st.booleans(),
       st.sampled_from([(0, 0), (1, -1), (0, 1), (-1, 0)]))
def test_a_filling_is_a_density_matrix_with_the_electrons_asked_for(
        seed, size, turned, changes):
    before = shell(size - 1, 2, size, seed)
    after = orbitals.refilled(before, changes, turned, [seed])
    assert after == pytest.approx(after.swapaxes(1, 2))
    values = np.linalg.eigvalsh(after)
    assert values.min() > 0 and values.max() < 1
    assert list((values > 0.5).sum(axis=1)) == [size - 1 + changes[0], 2 + changes[1]]
    # A shell whose moment points down makes the same choice.
    assert orbitals.refilled(before[::-1], changes, turned, [seed])[::-1] == (
        pytest.approx(after))


def pair(energy=0.0, signs=(1, -1), seed=0):
    moments = [3.0 * s for s in signs]
    return StateSummary(energy, 2.0, sum(moments), moments, False, [
        ShellOccupations(a, True, True, shell(5, 2, seed=seed)[::s].tolist())
        for a, s in enumerate(signs)], 'a density')


@pytest.mark.parametrize('other, same', [
    (pair(signs=(-1, 1)), True), (pair(signs=(1, 1)), False),
    (pair(0.001, seed=1), True),  # an image by symmetry
    (pair(0.006, seed=1), False), (pair(0.006), True), (pair(0.05), False)])
def test_which_states_are_one(other, same):
    assert pair().is_like(other, atom_images(ring(2))) == same


@pytest.mark.parametrize('residual, energies, verdict', [
    (1e-3, [0.0] * 3, 'known'), (1e-3, [1.0] * 3, 'high'), (1e-3, [0.1] * 30, 'slow'),
    (0.1, [1.0] * 3, ''), (1e-3, [1.4, 1.2, 1.0], ''), (1e-3, [-0.1] * 30, '')])
def test_only_a_settled_run_that_is_not_the_lowest_is_given_up(
        residual, energies, verdict):
    stopping = EarlyStopping([pair()], atom_images(ring(2)))
    assert stopping.judge(residual, energies, pair(energies[-1])) == verdict


def starts(trials, seed=0, fixed_total=False, budget=12):
    atoms = ring(2)
    atoms.set_initial_magnetic_moments([3, 3])
    return Candidates(atoms, atom_images(atoms), seed, budget, fixed_total, False).next(
        trials, 6)


def test_the_candidates_follow_from_the_runs_and_the_seed():
    assert [start.label for start in starts([])] == ['own start']
    first = [Trial('own start', 'converged', [3, 3], reading=pair(signs=(1, 1)))]
    labels = [start.label for start in starts(first)]
    assert labels[:3] == ['low spin', 'order +-', 'orbitals 1']
    assert all(start.label.startswith('orbitals')
               for start in starts(first, fixed_total=True))
    a, b, c = (starts(first, seed)[2].refilled[0] for seed in (0, 0, 1))
    assert (a == b).all() and abs(a - c).max() > 0.1


def test_the_fillings_end_when_they_keep_falling_back():
    state = pair(signs=(1, 1))
    trials = [Trial('own start', 'converged', [3, 3], reading=state), *(
        Trial(f'orbitals {n}', 'known', [3, 3], reading=replace(state, density=''))
        for n in range(1, 5))]
    assert any(start.refilled for start in starts(trials[:-1]))
    assert not any(start.refilled for start in starts(trials))


def test_the_orders_are_tried_again_with_a_better_filling():
    trials = [
        Trial('own start', 'converged', [3, 3], reading=pair(signs=(1, 1))),
        Trial('low spin', 'high', [1, 1]),
        Trial('order +-', 'converged', [3, -3], reading=pair(0.1), parent='own start')]
    assert not any(start.signs for start in starts(trials))
    better = pair(-0.5, signs=(1, 1), seed=1)
    trials.append(Trial('orbitals 1', 'converged', [3, 3], reading=better))
    (again,) = starts(trials, budget=5)
    assert (again.label, again.parent, again.signs) == ('order +- from run 4', better,
                                                        [1, -1])
    trials.append(Trial(again.label, 'high', [3, -3], parent='orbitals 1'))
    assert not any(start.signs for start in starts(trials))


def test_a_saddle_point_is_left_once():
    trials = [Trial('own start', 'converged', [3, -3], reading=pair(), unstable=True)]
    (start,) = [start for start in starts(trials) if start.scales]
    assert start.parent == pair() and np.ptp(start.scales) > 0.05
    trials.append(Trial(start.label, 'known', [3, -3]))
    assert not any(start.scales for start in starts(trials))


@pytest.mark.parametrize('moment, hubbard, signs', [
    (6.0, False, [1, -1]), (-6.0, False, [-1, 1]), (0.0, False, []), (6.0, True, [])])
def test_a_ferromagnetic_metal_is_tried_with_more_spin_and_with_less(moment, hubbard,
                                                                     signs):
    state = pair(signs=(1, 1))
    state = replace(state, gap=0.0, itinerant=True, moment=moment,
                    shells=[replace(each, hubbard=hubbard) for each in state.shells])
    trials = [Trial('own start', 'converged', [3, 3], reading=state)]
    assert [np.sign(start.zeeman) for start in starts(trials) if start.zeeman] == signs
    assert not any(start.zeeman for start in starts(trials, fixed_total=True))
