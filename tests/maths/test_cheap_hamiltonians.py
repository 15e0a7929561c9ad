"""The cheap forms of H, against dense matrices."""

import numpy as np
import pytest
from scipy import fft

from gpaw_mixers.eigensolver import box_transform, expansion
from gpaw_mixers.eigensolver.box_transform import BoxTransform
from gpaw_mixers.eigensolver.small_box import (BoxHamiltonian, BoxPotential, BoxWaves,
                                               box_shape)
from gpaw_mixers.eigensolver.stencil import StencilHamiltonian

CELL = np.array([[5.0, 0.3, 0], [1, 9, 0], [0.5, -1, 13]])


def sphere(cutoff, kpt):
    orders = np.indices((21, 31, 41)).reshape(3, -1).T - [10, 15, 20]
    vectors = 2 * np.pi * (orders + kpt) @ np.linalg.inv(CELL).T
    inside = (vectors**2).sum(axis=1) < 2 * cutoff
    return orders[inside], vectors[inside]


@pytest.mark.parametrize('shape', [(6, 12, 18), (7, 21, 17), (4, 6, 8), (27, 8, 54)],
                         ids=str)
@pytest.mark.parametrize('real', [False, True])
@pytest.mark.parametrize('meta', [False, True])
@pytest.mark.parametrize('most_points', [10**6, 0])
def test_the_box_gives_the_dense_product(shape, real, meta, most_points, monkeypatch):
    monkeypatch.setattr(box_transform, 'MOST_POINTS', most_points)
    rng, kpt = np.random.default_rng(0), np.array([0.1, -0.3, 0.5]) * (not real)
    orders, vectors = sphere(4.0, kpt)
    potential, dedtau = rng.normal(size=(2, *shape)) + 1
    differences = tuple(np.moveaxis((orders[:, None] - orders) % shape, 2, 0))
    dense = fft.fftn(potential, norm='forward')[differences]
    if meta:
        dense += fft.fftn(dedtau, norm='forward')[differences] * (vectors
                                                                  @ vectors.T) / 2
    # A wave beyond the box keeps its diagonal element alone.
    inside = (2 * abs(orders + kpt) < shape).all(axis=1)
    dense *= np.outer(inside, inside) | np.eye(len(dense), dtype=bool)
    dense += np.diag((vectors**2).sum(axis=1) / 2)

    states = rng.normal(size=(21, len(orders), 2)) @ [1, 1j]
    kept = slice(None)
    if real:  # the list of waves is symmetric about its middle
        states, kept = states + states[:, ::-1].conj(), slice(len(orders) // 2, None)
    transform = BoxTransform(shape)
    waves = BoxWaves(transform, orders[kept].T, kpt, real)
    apply = BoxHamiltonian(BoxPotential(transform, potential, dedtau if meta else None),
                           waves, vectors[kept])
    for count in (0, 1, 7, 21):
        assert apply(states[:count, kept].astype(np.complex64)) == pytest.approx(
            (states[:count] @ dense.T)[:, kept], abs=3e-5)

    spectra = np.zeros((len(states), *shape), complex)
    spectra[(slice(None), *orders[inside].T)] = states[:, inside]
    assert waves.squares(states[:, kept].astype(np.complex64)) == pytest.approx(
        (abs(fft.ifftn(spectra, axes=(1, 2, 3), norm='forward'))**2).sum(axis=0),
        rel=1e-5)


@pytest.mark.parametrize('dtype', [np.float32, np.complex64])
@pytest.mark.parametrize('count', [0, 1, 9])
@pytest.mark.parametrize('budget', [0, 2e4, 1e9])
def test_an_expansion_gives_the_dense_products(dtype, count, budget, monkeypatch):
    monkeypatch.setattr(expansion, 'MANY_TERMS', 7)
    rng, orders = np.random.default_rng(0), sphere(3.0, np.zeros(3))[0].T
    positions, kinds = rng.random((11, 3)), np.arange(11) % 2
    shapes = [(rng.normal(size=(size, orders.shape[1], 2)) @ [1, 1j]).astype('F')
              for size in (1, 4)]
    dense = np.vstack([shapes[kind] * np.exp(-2j * np.pi * position @ orders) for
                       kind, position in zip(kinds, positions, strict=True)])
    dense = dense.astype('F').view(dtype)
    functions = expansion.Expansion(orders, positions, shapes, kinds, np.dtype(dtype),
                                    budget)
    states = rng.normal(size=(count, 2 * orders.shape[1])).astype('f').view(dtype)
    overlaps = states @ dense.conj().T
    assert functions.overlaps(states) == pytest.approx(overlaps, abs=1e-4)
    expected = states + overlaps @ dense
    functions.add(states, overlaps)
    assert states == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize('cutoff', [3.0, 11.0, 30.0])
def test_the_box_holds_the_sphere_and_has_fast_lengths(cutoff):
    shape = box_shape(CELL, cutoff, np.array([99, 99, 99]))
    spans = np.ptp(sphere(cutoff, [0.2, 0.1, 0.4])[0], axis=0) + 1
    assert (spans <= shape).all() and (shape <= 1.15 * spans + 2).all()
    assert all(map(box_transform.factors, shape))
    assert box_shape(CELL, cutoff, np.array([3, 4, 5])) == (3, 4, 5)


@pytest.mark.parametrize('phases', [(1, 1, 1), (0, 1, 0), (1j, 0, np.exp(2j))], ids=str)
def test_the_stencil_gives_the_dense_product(phases, monkeypatch):
    monkeypatch.setattr('gpaw_mixers.eigensolver.stencil.CHUNK', 100)
    rng, shape, phases = np.random.default_rng(0), (2, 5, 6), np.array(phases)
    offsets = np.array([[0, 0, 0], [3, 0, 0], [-3, 0, 0], [1, -1, 0], [0, 2, -2]])
    coefficients, potential = rng.normal(size=5), rng.normal(size=shape)
    dense = np.diag(potential.ravel()).astype(complex)
    for offset, coefficient in zip(offsets, coefficients, strict=True):
        for row, point in enumerate(np.ndindex(shape)):
            cells, source = np.divmod(point + offset, shape)
            if phases[cells != 0].all():
                dense[row,
                      np.ravel_multi_index(source, shape)] += coefficient * np.prod(
                    (phases + 0j)[cells != 0]**cells[cells != 0])
    is_complex = np.iscomplexobj(phases)
    states = rng.normal(size=(3, 60, 2)) @ [1, 1j if is_complex else 0]
    found = StencilHamiltonian(potential, offsets, coefficients, phases)(
        states.astype(np.complex64 if is_complex else np.float32))
    assert found == pytest.approx(states @ dense.T, abs=1e-5)
