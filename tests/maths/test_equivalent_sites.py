"""The mean over a magnet's translations and inversion, and the choice of a rival."""

import numpy as np
import pytest
from ase import Atoms
from gpaw import GPAW
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from gpaw_mixers.mixing.equivalent_sites import SiteSymmetry
from gpaw_mixers.mixing.filling import first_filling
from gpaw_mixers.mixing.gpaw_host import NewHost
from gpaw_mixers.seam.geometry import GridGeometry
from gpaw_mixers.system.layout import Layout
from gpaw_mixers.system.record import overlap_of

CHAIN = [(0.1, 0.2, 0.3), (0.6, 0.2, 0.3)]


def start(positions, moments, symbols=None, pbc=True):
    """GPAW's first density, its layout, and its symmetry."""
    atoms = Atoms(symbols or len(positions) * 'B', scaled_positions=positions, pbc=pbc,
                  cell=[6, 4, 4] if pbc else [8, 6, 6])
    calc = GPAW(mode='fd', gpts=(24, 20, 20), txt=None, symmetry='off', magmoms=moments)
    calc.initialize(atoms)
    dft = calc.dft
    layout = Layout(GridGeometry.of(dft.density, dft.setups, dft.relpos_ac, dft.comm))
    density = layout.pack(NewHost.of(dft).read())
    return layout, density, SiteSymmetry.of(layout, layout.local_moments(density)), calc


@pytest.mark.parametrize('positions, moments, pbc, order', [
    (CHAIN, [1, 1], True, 2), (CHAIN, [1, -1], True, 2),
    ([(x / 4, 0, 0) for x in range(4)], [1, 1, -1, -1], True, 4),
    ([(0.125, 0.2, 0.3), (0.375, 0.45, 0.2)], [1, -1], True, 2),
    ([(0.375, 0.45, 0.5), (0.625, 0.55, 0.5)], [1, -1], False, 2)])
def test_it_is_a_projection_that_keeps_gpaws_output(positions, moments, pbc, order):
    layout, _, symmetry, calc = start(positions, moments, pbc=pbc)
    calc.dft.density.update(calc.dft.ibzwfs)  # with bonds, which inversion turns round
    density = layout.pack(NewHost.of(calc.dft).read())
    assert symmetry.mean(density) == pytest.approx(density, abs=1e-7)
    noise = np.random.default_rng(0).normal(size=density.shape)
    mean = symmetry.mean(noise)
    assert symmetry.mean(mean) == pytest.approx(mean, abs=1e-12)
    assert np.vdot(mean, noise - mean) == pytest.approx(0, abs=1e-8)
    assert np.vdot(mean, mean) / noise.size == pytest.approx(1 / order, rel=0.05)


def test_a_translation_with_a_flip_is_a_roll_of_the_grid():
    layout, density, symmetry, _ = start(CHAIN, [1, -1])
    noise = np.random.default_rng(1).normal(size=density.shape)
    grids = layout.grids(noise)
    assert layout.grids(symmetry.mean(noise)) == pytest.approx(
        (grids + np.roll(grids, 12, axis=1) * np.reshape([1, -1], (2, 1, 1, 1))) / 2)


@pytest.mark.parametrize('positions, moments, symbols', [
    (CHAIN, [1, 0.5], None), (CHAIN, [1, 1], 'BC'), (CHAIN[:1], [1], None),
    ([*CHAIN, (0.3, 0.6, 0.7)], [1, 1, 0], 'BBH')])
def test_unlike_sites_have_no_symmetry(positions, moments, symbols):
    assert start(positions, moments, symbols)[2] is None


@given(st.integers(0, 2**31))
def test_a_rival_has_the_same_occupations_in_the_first_outputs_orbitals(seed):
    axes = ortho_group.rvs(5, random_state=seed)

    def shell(*values):
        return np.array([np.eye(5), axes * values @ axes.T])

    now = shell(0.9, 0.1, 0.05, 0.04, 0.03)
    assert first_filling(now, shell(0.3, 0.2, 0.25, 0.1, 0.15)) is None
    assert now + first_filling(now, shell(0.25, 0.3, 0.2, 0.15, 0.1)) == pytest.approx(
        shell(0.1, 0.9, 0.05, 0.04, 0.03))


@pytest.mark.parametrize('periodic, x, expected', [
    (True, 4.0, [0, 2, 1.0]), (False, 4.0, None), (True, 11.2, [0, 2, 1.2]),
    (True, 1.68, None)])  # the last is the bond of Cr2
def test_the_closest_pair_may_lie_across_the_boundary(periodic, x, expected):
    positions = np.array([(0, 0, 0), (2.5, 2.5, 2.5), (x, 0, 0)])
    assert overlap_of(5 * np.eye(3), [periodic] * 3, positions,
                      ['Cr', 'H', 'Cr']) == expected
