"""Exchange constants from the energies of known Heisenberg models."""

from itertools import product

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from hypothesis import given
from hypothesis import strategies as st

from gpaw_mixers import Exchange
from gpaw_mixers.search.heisenberg import doubts
from gpaw_mixers.search.orders import holds, magnetic_sites


def energies_of(atoms, orders, constants):
    """In eV, by a plain sum over cells; ``constants`` are meV by distance."""
    shifts = np.array(list(product(*(range(-3 * p, 3 * p + 1) for p in atoms.pbc))))
    distances = np.linalg.norm(atoms.positions[:, None, None] - atoms.positions[:, None]
                               + shifts @ atoms.cell, axis=3)
    coupling = sum(value * (abs(distances - length) < 0.15).sum(axis=2)
                   for length, value in constants.items())
    signs = np.sign(orders)
    return -7 - 1e-3 / 2 * np.einsum('oi,ij,oj->o', signs, coupling, signs)


def oxide(repeat):
    atoms = bulk('NiO', 'rocksalt', 4.2) * repeat
    signs = np.array(list(product([2, -2], repeat=len(atoms) // 2)))
    return atoms, np.kron(signs, [1, 0])


@given(st.floats(-30, 30), st.floats(-30, 30), st.sampled_from([0, 0.01]))
def test_the_constants_of_a_known_model_come_back(first, second, distortion):
    atoms, orders = oxide((2, 2, 1))
    atoms.rattle(distortion, seed=1)
    energies = energies_of(atoms, orders, {4.2 / 2**0.5: first, 4.2: second})
    fit = Exchange(atoms, orders, energies)
    assert fit.constants == pytest.approx([first, second], abs=1e-8)
    assert fit.distances == pytest.approx([2.97, 4.2], abs=0.01)
    assert fit.misfit < 1e-8 and fit.energies == pytest.approx(energies)
    assert not fit.undetermined and 'each pair once' in repr(fit)


def test_a_cell_that_is_too_small_gives_only_a_sum():
    atoms, orders = oxide((2, 1, 1))
    energies = energies_of(atoms, orders, {4.2 / 2**0.5: 1.5, 4.2: -19})
    fit = Exchange(atoms, orders[:2], energies[:2])
    assert fit.undetermined == ['J1',
                                'J2'] and np.isnan([*fit.constants, fit.misfit]).all()
    assert fit.combinations == pytest.approx({'J1 + J2': -17.5})
    assert 'cannot determine J1, J2' in repr(fit)


def test_a_shell_of_an_atoms_own_images_is_undetermined():
    atoms, orders = bulk('Fe', a=2.87, cubic=True), [[2, 2], [2, -2]]
    fit = Exchange(atoms, orders, energies_of(atoms, orders, {2.49: 20, 2.87: 9}))
    assert fit.constants[0] == pytest.approx(20) and fit.undetermined == ['J2']


def test_elements_have_their_own_shells_and_a_four_spin_term_is_the_misfit():
    atoms = Atoms('FeCoFeCo', [(0, 0, 0), (2.5, 0, 0), (2.5, 2.5, 0), (0, 2.5, 0)])
    orders = np.array(list(product([1, -1], repeat=4)))
    energies = energies_of(atoms, orders,
                           {2.5: -4, 3.54: 1}) + 2e-3 * orders.prod(axis=1)
    fit = Exchange(atoms, orders, energies, shells=9)
    assert fit.elements == ['Co-Fe', 'Co-Co', 'Fe-Fe']
    assert fit.constants == pytest.approx([-4, 1,
                                           1]) and fit.misfit == pytest.approx(0.5)


def test_sharp_shells_are_told_apart_however_near():
    atoms = Atoms('Fe3', [(0, 0, 0), (2.90, 0, 0), (5.88, 0, 0)])
    orders = np.array([[1, 1, 1], [-1, 1, 1], [1, 1, -1], [1, -1, 1]])
    energies = -1e-3 * (orders[:, :2] * orders[:, 1:]) @ [5, -3]
    assert Exchange(atoms, orders, energies).constants == pytest.approx([5, -3])
    merged = Exchange(atoms, orders, energies, tolerance=0.1)
    assert merged.constants == pytest.approx([1])


@pytest.mark.parametrize('gaps, moments, words', [
    ([0, 1.6], [[2, 2], [2, -2]], ['a gap of 1.6 eV']), ([0, 0], [[2, 2], [2, -2]], []),
    ([1, 1.6], [[2, 2], [1.9, -1.9]], []), ([0, 0], [[2, 2], [1, -1]], ['by 50%'])])
def test_orders_that_fit_no_model_raise_a_doubt(gaps, moments, words):
    found = doubts(np.array(gaps), np.array(moments))
    assert len(found) == len(words) and all(map(str.__contains__, found, words))


@pytest.mark.parametrize('formula, reached, expected', [
    ('Fe2', [2.2, 2.2], [1, 1]), ('FeCo', [2.8, 1.8], [1, 1]),
    ('FePt', [2.9, 0.35], [1, 0]), ('CuO', [0.6, 0.4], [1, 0])])
def test_which_zeros_ask_for_no_moment(formula, reached, expected):
    assert magnetic_sites(Atoms(formula), [[2, 0]], [reached]).tolist() == expected


def test_an_order_without_an_energy_is_left_out():
    atoms, orders = oxide((2, 2, 1))
    energies = energies_of(atoms, orders, {4.2 / 2**0.5: 1, 4.2: -2})
    energies[3] = np.nan
    fit = Exchange(atoms, orders, energies)
    assert fit.constants == pytest.approx([1, -2]) and 'Left out: order 3' in repr(fit)
    with pytest.raises(ValueError, match='two orders'):
        Exchange(atoms, orders[2:4], energies[2:4])


@pytest.mark.parametrize('order, moments, expected', [
    ([2, -2, 0], [1.2, -1.2, 0.3], True), ([2, -2, 0], [-1.2, 1.2, 0], True),
    ([2, -2, 0], [2, 2, 0], False), ([2, -2, 0], [0.01, -0.01, 0], False),
    ([2, 2, 0.1], [2, 2, -0.1], True), ([2, 0, 0], [2, 1, 0], False),
    ([0, 0, 0], [0, 0, 0], True), ([0, 0, 0], [0, 0, 0.5], False)])
def test_when_an_order_holds(order, moments, expected):
    assert holds(order, moments, np.array([True, True, False])) == expected
