"""Unsharing a hole, on plain arrays."""

import numpy as np
import pytest
from gpaw.mpi import serial_comm
from scipy.stats import unitary_group

from gpaw_mixers.hybrids.holes import (directions, evened, is_localised, shared_levels,
                                       touching_levels, unshared)
from gpaw_mixers.system.bands import Bands

POINTS = np.mgrid[-4:4:21j, -4:4:21j, -4:4:21j].reshape(3, -1)
BONDS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
P_ORBITALS = POINTS * np.exp(-(POINTS**2).sum(axis=0) / 3)
# The three t2 combinations of four bonds, which also turn like x, y and z
T2_ORBITALS = BONDS.T @ np.exp(-((POINTS - 1.6 * BONDS[..., None])**2).sum(axis=1))


def bands_with(*occupations, energies=None):
    """One spin, with a row for each k-point. The levels are far apart unless given."""
    energies = energies or np.arange(len(occupations[0]))
    count = len(occupations)
    return Bands([np.array(energies, float)] * count,
                 list(np.array(occupations, float)), [1 / count] * count, [0] * count,
                 serial_comm, False)


def turned(orbitals, occupations, seed):
    """The new orbitals in terms of x, y and z, if they are given in a random basis."""
    basis = unitary_group.rvs(3, random_state=seed)
    rotation = directions(np.array(occupations),
                          (basis @ orbitals).reshape(3, 21, 21, 21), 8 * np.eye(3))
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
    for levels in shared_levels(bands_with(occupations))[0]:
        found[levels] = unshared(found[levels])
    assert found == pytest.approx(expected or occupations)


def test_a_hole_is_in_a_flat_level_and_a_band_only_touches():
    shared, energies = [1, 0.5, 0.5, 0], [-1, 0, 0, 1]
    for other, holes in (shared, [[1, 2]]), ([1, 1, 1, 0], []):
        bands = bands_with(shared, other, energies=energies)
        assert [levels.tolist() for levels in shared_levels(bands)[0]] == holes
        assert touching_levels(bands)[0][0].tolist() == [1, 2]


def test_equal_levels_share_a_hole_without_smearing_too():
    ((levels,),) = shared_levels(bands_with([1, 1, 0, 0], energies=[-1, 0, 1e-5, 1]))
    assert levels.tolist() == [1, 2]


@pytest.mark.parametrize('occupations, uncertainty, expected', [
    ([0.9, 0.52, 0.48], 1e-4, [0.9, 0.5, 0.5]), ([0.9, 0.52, 0.48], 1e-6, None),
    ([0.9, 0.52, 0.48], np.inf, [0.9, 0.5, 0.5]), ([1.0, 1.0, 0.0], 1e-4, None)])
def test_levels_that_are_equal_within_their_error(occupations, uncertainty, expected):
    assert evened(np.array([-0.01, 0, 1e-5]), np.array(occupations),
                  uncertainty) == pytest.approx(expected or occupations)


def test_an_orbital_that_the_cell_repeats_is_a_band():
    orbitals = P_ORBITALS.reshape(3, 21, 21, 21)
    repeated = np.tile(orbitals, (1, 2, 1, 1))
    assert is_localised(orbitals, np.ones(3, bool))
    assert not is_localised(repeated, np.ones(3, bool))


@pytest.mark.parametrize('seed', range(3))
def test_an_atoms_orbitals_end_on_the_axes(seed):
    found = turned(P_ORBITALS, [0.35, 0.33, 0.32], seed)
    assert abs(found) == pytest.approx(np.eye(3), abs=1e-10)


@pytest.mark.parametrize('filling, odd_one', [(1 / 3, 0), (2 / 3, -1)])
def test_the_lone_electron_or_hole_of_a_tetrahedron_goes_into_a_bond(filling, odd_one):
    found = turned(T2_ORBITALS, 3 * [filling], 1)
    assert abs(BONDS @ found[odd_one]).max() == pytest.approx(np.sqrt(3), abs=1e-4)
