"""The bands' response on plain arrays, against dense matrices."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_hamiltonian import OneRank
from scipy.optimize import brentq
from scipy.special import expit

from gpaw_mixers.linalg.parallel import Decomposition
from gpaw_mixers.linalg.resampling import (Gaussians, GridSymmetry, at_points, fit_into,
                                           resampled)
from gpaw_mixers.linalg.space import Space
from gpaw_mixers.linalg.waves import Box, LongWaves
from gpaw_mixers.screening import newton, transitions
from gpaw_mixers.screening.band_screening import BandScreening
from gpaw_mixers.screening.tuning import ScreeningTuning
from gpaw_mixers.system.bands import Bands
from gpaw_mixers.system.host import Observation
from gpaw_mixers.system.layout import Layout

SEEDS = st.integers(0, 10**6)
PERIODIC = np.zeros(3, bool)


def box(cell, size, walls=PERIODIC):
    return Box(np.array(cell, float), np.array(size), walls, 1 * walls, np.array(size),
               np.asarray)


@dataclass
class Given:
    waves: np.ndarray     # [u, band, spinor, point]
    on_atoms: np.ndarray  # [u, band, spinor, i]
    comm = OneRank()

    def projections(self, u):
        return self.on_atoms[u]

    def long_waves(self, u, bands, shape, points):
        return self.waves[u, bands, :, points].astype(np.complex64)


@given(SEEDS, st.sampled_from(['collinear', 'fixed moment', 'spinors']), st.booleans())
def test_the_response_is_the_derivative_of_the_density(seed, kind, one_by_one):
    rng = np.random.default_rng(seed)
    spinors, width = 1 + (kind == 'spinors'), 0.02
    layout = Layout(SimpleNamespace(
        box=box(2 * np.eye(3), [4] * 3), components=2 * spinors, complex_matrices=False,
        species=[SimpleNamespace(sphere=np.eye(2))] * 2, own_atoms=np.arange(2),
        decomposition=Decomposition(OneRank(), OneRank())))
    shape, dv = layout.waves.intervals, layout.waves.dv
    states = Given(*(rng.normal(size=(2, 7, spinors, size, 2)) @ [0.3, 0.3j]
                     for size in (np.prod(shape), 4)))
    energies = np.sort(np.hstack([rng.normal(0, 0.03, (2, 3)),
                                  [[-0.6, -0.4, 0.4, 0.5]] * 2]))
    weights = np.array([0.4, 0.6])
    spin = (np.array([transitions.PAULI] * 2) if spinors == 2
            else np.array([[1.0, 1], [1, -1]])[:, :, None, None])
    grid, atomic = (
        rng.normal(size=np.prod(shape)),
        rng.normal(size=(2 * spinors, 2, 2, 2)),
    )
    atomic += atomic.swapaxes(2, 3)
    by_atom = states.on_atoms.reshape(2, 7, spinors, 2, 2)
    smooth = np.einsum('unsx,ucst,umtx->ucxnm', states.waves.conj(), spin, states.waves)
    local = np.einsum('unsai,ucst,umtaj->ucaijnm', by_atom.conj(), spin, by_atom)
    coupling = (dv * np.einsum('uxnm,x->unm', smooth[:, 0], grid)
                + np.einsum('ucaijnm,caij->unm', local, atomic))

    def density(strength):
        levels, vectors = np.linalg.eigh(energies[:, None] * np.eye(7)
                                         + strength * coupling)
        for group in [[0], [1]] if kind == 'fixed moment' else [[0, 1]]:
            def count(e, group=group):
                return weights[group] @ expit(-e[group] / width).sum(axis=1)

            levels[group] -= brentq(lambda mu: count(levels - mu) - count(energies),
                                    -1, 1, xtol=1e-16)
        rho = np.einsum('uk,unk,umk->unm', weights[:, None] * expit(-levels / width),
                        vectors.conj(), vectors)
        matrices = np.einsum('ucaijnm,unm->caij', local, rho).real
        return np.append(np.einsum('ucxnm,unm->cx', smooth, rho).real,
                         (matrices + matrices.swapaxes(2, 3)) / 2)

    bands = Bands(list(energies), [], list(weights), [0, 1], OneRank(),
                  kind == 'fixed moment')
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transitions, 'EDGE', 15)
        if one_by_one:
            (
                patch.setattr(transitions, 'BATCH', 1),
                patch.setattr(transitions, 'KEPT', 1),
            )
        found = transitions.BandResponse(layout, states, bands, width)(
            grid, atomic.reshape(len(atomic), -1))
    assert np.append(*found) == pytest.approx((density(-1e-6) - density(1e-6)) / 2e-6,
                                              abs=2e-4)


@given(SEEDS, st.sampled_from([0.2, 1.0]), st.booleans())
def test_newtons_step_inverts_the_model_with_a_floor(seed, floor, preconditioned):
    rng = np.random.default_rng(seed)
    root, kernel = rng.normal(size=(2, 4, 4))
    response, kernel = root @ root.T / 4 + 0.1 * np.eye(4), kernel + kernel.T
    source, scales = rng.normal(size=4), rng.uniform(0.5, 2, 4)**preconditioned
    mu, modes = np.linalg.eig(np.eye(4) + response @ kernel)
    expected = modes @ (np.linalg.solve(modes, source) / np.maximum(mu.real, floor))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(newton, 'INDEPENDENT', 1e-12)
        change, left = newton.induced(source, response.dot, kernel.dot, scales.__mul__,
                                      np.linalg.norm, floor, np.asarray,
                                      ScreeningTuning(tolerance=0))
    assert source - change == pytest.approx(expected.real, abs=1e-5)
    assert left < 1e-5


@pytest.mark.parametrize('k', [0, 0.25])
def test_both_routes_to_the_coarse_grid_keep_the_long_waves_alone(k):
    orders, amplitudes = np.array([[1, 0, 0], [-1, 2, 0], [0, 1, 5]]), [0.7j, 0.4, 1.0]

    def on_grid(shape, count):
        points = np.moveaxis(np.indices(shape), 0, -1) / shape
        wave = np.exp(2j * np.pi * points @ orders[:, :count]) @ amplitudes[:count]
        return (
            (wave, np.exp(2j * np.pi * k * points[..., 0])) if k else (2 * wave.real, 1)
        )

    expected = on_grid((5, 6, 7), 2)[0]
    fine = np.multiply(*on_grid((8, 9, 12), 3))
    assert resampled(fine, box(np.eye(3), [8, 9, 12]), [k, 0, 0], (5, 6, 7)
                     ) == pytest.approx(expected)
    kept = fit_into(orders, (5, 6, 7))
    assert at_points(np.array(amplitudes)[kept], orders[:, kept], (5, 6, 7), not k
                     ) == pytest.approx(expected.ravel(), abs=1e-6)


@given(SEEDS)
def test_the_mean_over_a_screw_axis_needs_no_grid_that_has_it(seed):
    rng = np.random.default_rng(seed)
    waves = LongWaves(
        box([[5, 0, 0], [-2.5, 2.5 * 3**0.5, 0], [0, 0, 4]], [12] * 3), 4.0
    )
    turn = np.array([[0, 1, 0], [-1, -1, 0], [0, 0, 1]])
    rotations = np.array([np.linalg.matrix_power(turn, n) for n in range(3)])
    shifts, position = np.outer(range(3), [0, 0, 1 / 3]), rng.uniform(size=3)
    assert waves.shape[2] % 3
    alone = waves.synthesise(Gaussians(waves, position[None], 0.5).density(np.ones(1)))
    images = Gaussians(waves, position @ rotations + shifts, 0.5)
    assert GridSymmetry(waves, rotations, shifts)(alone) == pytest.approx(
        waves.synthesise(images.density(np.full(3, 1 / 3))), abs=1e-12)
    assert alone.sum() * waves.dv == pytest.approx(1)


@given(SEEDS, st.booleans())
def test_gaussians_feel_a_potential_as_their_density_does(seed, wall):
    rng = np.random.default_rng(seed)
    waves = LongWaves(
        box(np.diag([5, 6, 7]), [14, 15, 16], np.array([0, 0, wall]) > 0), 4
    )
    gaussians = Gaussians(waves, rng.uniform(size=(3, 3)), 0.4)
    charges, potential = rng.normal(size=3), rng.normal(size=waves.g2.shape)
    assert charges @ gaussians.means(potential) == pytest.approx(
        np.vdot(gaussians.density(charges), potential) * waves.dv)


@pytest.mark.parametrize('residuals, vacuum, seen, rests', [
    ([1e-5, 8e-6, 1e-6], True, {}, True), ([1e-5, 8e-6, 1e-3], True, {}, False),
    ([1e-5, 1e-6], True, {}, False), ([1e-3, 8e-4], True, {}, False),
    ([1e-5, 8e-6], False, {}, False), ([1e-5, 8e-6], True, {'k_points': 2}, False),
    ([1e-5, 8e-6], True, {'local_functional': True}, False)])
def test_a_gga_molecule_that_lingers_ends_unscreened(residuals, vacuum, seen, rests):
    layout = SimpleNamespace(waves=None, grids=np.asarray, space=Space(2))
    local = SimpleNamespace(layout=layout, report=str, update=lambda *_: None,
                            apply=lambda rows, scales: 0 * rows)
    host = SimpleNamespace(bands=lambda: None, wave_functions=lambda: None,
                           observation=Observation(8, 8, **{'k_points': 1, **seen}))
    screening = BandScreening(local, 0.1, ScreeningTuning())
    density = np.array([[1.0, 0.0 if vacuum else 0.1]])
    for residual in residuals:
        screening.update(host, density, residual)
    assert screening.apply(density, np.ones(1)).any() == rests
