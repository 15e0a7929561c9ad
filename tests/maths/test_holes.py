"""Unsharing a hole, on plain arrays."""

import numpy as np
import pytest
from scipy.stats import unitary_group

from gpaw_mixers.exchange.holes import directions, shared_levels, unshared

POINTS = np.mgrid[-4:4:21j, -4:4:21j, -4:4:21j].reshape(3, -1)
BONDS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
ANISOTROPY = np.diag([1.0, 1.3, 3.0])
P_ORBITALS = POINTS * np.exp(-(POINTS**2).sum(axis=0) / 3)
# The three t2 combinations of four bonds, which also turn like x, y and z
T2_ORBITALS = BONDS.T @ np.exp(-((POINTS - 1.6 * BONDS[..., None])**2).sum(axis=1))


def turned(orbitals, occupations, seed):
    """The new orbitals in terms of x, y and z, if they are given in a random basis."""
    basis = unitary_group.rvs(3, random_state=seed)
    rotation = directions(np.array(occupations), basis @ orbitals,
                          basis @ ANISOTROPY @ basis.conj().T)
    assert rotation @ rotation.conj().T == pytest.approx(np.eye(3), abs=1e-12)
    return rotation @ basis


@pytest.mark.parametrize('occupations, expected', [
    ([1, 0.5, 0.5, 0], [1, 1, 0, 0]),
    ([1, 0.68, 0.66, 0.66], [1, 1, 1, 0]),
    (7 * [6 / 7], 6 * [1] + [0]),
    ([0.8, 0.8, 0.2, 0.2], [1, 0.6, 0.4, 0]),
    ([1, 0, 1, 1], None), ([0.5, 1, 0.5], None), ([0.99, 0.7, 0.3, 0.01], None)])
def test_only_equal_part_filled_levels_are_unshared(occupations, expected):
    found = np.array(occupations, float)
    for levels in shared_levels(found):
        found[levels] = unshared(found[levels])
    assert found == pytest.approx(expected or occupations)


@pytest.mark.parametrize('seed', range(3))
def test_an_atoms_orbitals_end_on_the_axes(seed):
    found = turned(P_ORBITALS, [0.35, 0.33, 0.32], seed)
    assert abs(found) == pytest.approx(np.eye(3), abs=1e-10)


@pytest.mark.parametrize('filling, odd_one', [(1 / 3, 0), (2 / 3, -1)])
def test_the_lone_electron_or_hole_of_a_tetrahedron_goes_into_a_bond(filling, odd_one):
    found = turned(T2_ORBITALS, 3 * [filling], 1)
    assert abs(BONDS @ found[odd_one]).max() == pytest.approx(np.sqrt(3), abs=1e-4)
