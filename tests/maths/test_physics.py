"""The screening models on plain arrays, against dense matrices."""



import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpaw_mixers.linalg.waves import Box, LongWaves
from gpaw_mixers.screening import ldos, uniform
from gpaw_mixers.screening.dyson import DysonEquation

SEEDS = st.integers(0, 10**6)
SKEWED = np.array([[5.0, 0, 0], [2.0, 4.5, 0], [0, 0, 9.0]])
SIZE = np.array([12, 10, 20])


def waves(wall, cutoff=3.0, start=None, end=SIZE):
    walls = np.array([False, False, wall])
    return LongWaves(Box(SKEWED, SIZE, walls, 1 * walls if start is None else start,
                         end, lambda parts: parts), cutoff)


@pytest.mark.parametrize('wall', [False, True])
def test_a_wave_is_multiplied_by_its_kernel(wall):
    grid = waves(wall)
    x, y, z = np.indices(SIZE)[..., wall:] / SIZE[:, None, None, None]
    wave = np.cos(2 * np.pi * (x - y) + 0.3) * np.sin(2 * np.pi * z)
    g2 = np.sum((2 * np.pi * np.linalg.inv(SKEWED) @ [1, -1, 1])**2)
    assert grid.filter(wave, grid.g2) == pytest.approx(g2 * wave)
    assert grid.filter(np.cos(8 * np.pi * x), grid.g2) == pytest.approx(0, abs=1e-12)


@given(SEEDS, st.lists(st.booleans(), min_size=3, max_size=3).map(np.array))
def test_amplitudes_keep_the_products_of_long_waves(seed, walls):
    grid = LongWaves(Box(SKEWED, SIZE, walls, 1 * walls, SIZE, np.asarray), 3.0)
    values = grid.restrict(np.random.default_rng(seed).normal(size=(2, *SIZE - walls)))
    amplitudes = grid.analyse(values)
    assert np.vdot(*amplitudes) == pytest.approx(np.vdot(*values))
    assert grid.synthesise(amplitudes) == pytest.approx(values)
    assert grid.synthesise(np.float32(amplitudes)) == pytest.approx(values, abs=1e-5)


@given(SEEDS, st.booleans())
def test_boxes_add_up_to_the_whole_grid(seed, wall):
    fine = np.random.default_rng(seed).normal(size=SIZE - [0, 0, wall])
    left = waves(wall, end=np.array([5, 10, 20]))
    right = waves(wall, start=np.array([5, 0, wall]))
    whole = waves(wall).restrict(fine)
    assert left.restrict(fine[:5]) + right.restrict(fine[5:]) == pytest.approx(whole)
    assert right.expand(whole) == pytest.approx(waves(wall).expand(whole)[5:])


@pytest.mark.parametrize('wall', [False, True])
@pytest.mark.parametrize('dipole', [None, 2])
def test_local_screening_solves_the_dyson_equation(wall, dipole):
    grid = waves(wall, cutoff=2.0)
    rng = np.random.default_rng(0)
    states = rng.uniform(0.1, 0.5, grid.shape) * np.sin(np.pi * grid.points[2])**4
    charge = rng.normal(size=grid.shape)
    model = DysonEquation(grid, grid.analyse(states), pytest.fail, dipole)
    kernel = 4 * np.pi * grid.taper / np.where(grid.g2 > 0, grid.g2, np.inf)
    K = np.array([grid.convolve(unit.reshape(grid.shape), kernel).ravel()
                  for unit in np.eye(charge.size)])
    if dipole:
        field = grid.synthesise(model.field)
        K += 4 * np.pi * grid.dv / grid.volume * np.outer(field, field)
    ldos = model.states.ravel()
    chi = np.outer(ldos, ldos) / ldos.sum() - np.diag(ldos)
    expected = np.linalg.solve(np.eye(len(K)) - K @ chi, K @ charge.ravel())
    found = grid.synthesise(model.potential(grid.analyse(charge)))
    assert found.ravel() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize('wall', [False, True])
def test_a_dipole_layer_leaves_no_field_in_the_vacuum(wall):
    box = Box(np.diag([2.0, 2, 60]), np.array([8, 8, 240]), np.array([0, 0, wall]) > 0,
              np.array([0, 0, wall]), np.array([8, 8, 240]), lambda parts: parts)
    grid = LongWaves(box, 4.0)
    z = 60 * grid.points[2] - 30
    charge = grid.analyse(z * np.exp(-z**2 / 8) * np.ones(grid.shape))
    fields = [np.gradient(grid.synthesise(
        DysonEquation(grid, 0 * charge, pytest.fail, axis).potential(charge))[0, 0]
    )[(z > 12) & (z < 18)] for axis in (None, 2)]
    assert abs(fields[1]).max() < 0.02 * abs(fields[0]).max()


@pytest.mark.parametrize('gap, kappa2', [(0, 0), (0.02, 0), (0.3, 0.6)])
def test_uniform_states_screen_as_a_metal_or_a_dielectric(gap, kappa2):
    grid = waves(False)
    charge = np.random.default_rng(0).normal(size=grid.shape)
    charge = grid.analyse(charge) * (grid.taper == 1) * (grid.g2 > 0)
    model = DysonEquation(grid, grid.analyse(np.full(grid.shape, 0.1)), pytest.fail,
                          gap=gap)
    assert charge + model.response(model.potential(charge)) == pytest.approx(
        charge * uniform.kerker(grid.g2 + kappa2, np.sqrt(0.4 * np.pi)))


def test_limits_of_the_models():
    assert uniform.resta(np.array([0, 1e6]), 1.1, 12) == pytest.approx(
        [1 / 12, 1], rel=1e-5)
    fermi_energy = (3 * np.pi**2 * 2.0)**(2 / 3) / 2
    assert ldos.thomas_fermi(np.array([-1.0, 2.0])) == pytest.approx(
        [0, 1.5 * 2.0 / fermi_energy], rel=1e-3)
    window = ldos.fermi_window(np.arange(-2, 2, 1e-3), 0.1)
    assert window.sum() * 1e-3 == pytest.approx(1, rel=1e-3)
