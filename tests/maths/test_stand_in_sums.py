"""The stand-ins' mathematics, against direct sums and finite differences."""

from itertools import product

import numpy as np
import pytest
from gpaw.sphere.lebedev import Y_nL, weight_n
from gpaw.sphere.spherical_harmonics import YL
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft
from scipy.linalg import eigh

from gpaw_mixers.linalg.waves import Box
from gpaw_mixers.seam.symmetry import maps_onto_itself
from gpaw_mixers.stand_ins import blocks, nonlocal_correlation, spheres
from gpaw_mixers.stand_ins.harmonics import CentredFunction
from gpaw_mixers.stand_ins.lowest import lowest_levels
from gpaw_mixers.stand_ins.orbits import Orbits
from gpaw_mixers.stand_ins.structure_factors import (CentredSums, SharedFunction,
                                                     WavePlanes)
from gpaw_mixers.stand_ins.two_centres import Term, pair_gradients

CELL = np.array([[4.0, 0.3, 0], [1, 5, 0], [0.5, -1, 6]])
SEEDS = st.integers(0, 10**6)


def bump(degree, cutoff=3.0):
    """(1 - r^2 / cutoff^2)^4 r^l Y_lm, as a spline."""
    return CentredFunction((1 - np.linspace(0, 1, 2000)**2)**4, cutoff,
                           YL[degree**2:(degree + 1)**2])


def exact_bump(degree, vectors, cutoff=3.0):
    """The same as [m, ...], for vectors [..., axis]."""
    radial = (1 - (vectors**2).sum(axis=-1) / cutoff**2).clip(0)**4
    return radial * np.array([
        sum(factor * (vectors**np.array(powers)).prod(axis=-1) for factor, powers in Y)
        for Y in YL[degree**2:(degree + 1)**2]])


def slopes(function, shape, step=1e-5):
    """Its central differences at zero, with the argument's axes last."""
    found = np.array([function(step * unit) - function(-step * unit)
                      for unit in np.eye(np.prod(shape)).reshape(-1, *shape)])
    return np.moveaxis(found, 0, -1).reshape(*found.shape[1:], *shape) / (2 * step)


@given(SEEDS, st.integers(0, 4))
def test_a_centred_function_has_its_formulas_values_and_gradients(seed, degree):
    vectors = np.random.default_rng(seed).normal(size=(20, 3)) * 1.5
    vectors[0] = 0.0
    function, where = bump(degree), (vectors.T, np.linalg.norm(vectors, axis=1))
    assert function.values(*where) == pytest.approx(exact_bump(degree, vectors),
                                                    abs=1e-10)
    assert function.gradients(*where).swapaxes(1, 2) == pytest.approx(
        slopes(lambda shift: exact_bump(degree, vectors + shift), (3,)), abs=1e-7)


@pytest.mark.parametrize('share', [slice(None), slice(70, 200), slice(0)])
def test_structure_factors_give_the_sums_over_atoms_and_waves(share):
    rng = np.random.default_rng(0)
    orders = np.array(list(product(range(-3, 4), range(-4, 5), range(5))))
    orders = orders[(orders**2).sum(axis=1) < 18][share]
    positions, places = rng.random((3, 3)), rng.permutation(16)
    shells = [SharedFunction(bump(degree, 6.0), np.array(atoms),
                             own.reshape(len(atoms), -1)) for degree, atoms, own in [
        (0, [0, 1, 2], places[:3]), (1, [0, 2], places[3:9]), (3, [1], places[9:])]]
    sums = CentredSums(WavePlanes(orders.T, CELL), shells)

    def dense(shift=0.0, strain=0.0):
        result = np.zeros((16, len(orders)), complex)
        vectors = 2 * np.pi * orders @ np.linalg.inv(CELL + CELL @ (
            strain * np.ones((3, 3)))).T
        for function, atoms, entries, _ in shells:
            moved = positions[atoms] + shift * np.ones(3) @ np.linalg.inv(CELL)
            result[entries] = ((-1j)**function.degree
                               * exact_bump(function.degree, vectors, 6.0)
                               * np.exp(-2j * np.pi * moved @ orders.T)[:, None])
        return result

    coefficients = rng.normal(size=16)
    waves = rng.normal(size=(len(orders), 2)) @ [1, 1j]
    weighted = (1 + orders.any(axis=1)) * waves.conj()
    assert sums.expand(positions, coefficients) == pytest.approx(
        coefficients @ dense() / np.linalg.det(CELL), abs=1e-10)
    assert sums.integrals(positions, waves)[:, 0] == pytest.approx(
        (dense() @ weighted).real, abs=1e-8)
    assert sums.integrals(positions, waves, 1) == pytest.approx(
        -slopes(lambda shift: (dense(shift) @ weighted).real, (3,)), abs=1e-5)
    assert sums.stress(positions, waves, coefficients) == pytest.approx(slopes(
        lambda strain: (coefficients @ dense(0, strain) @ weighted).real, (3, 3)).T,
        abs=1e-5)


@pytest.mark.parametrize('real', [True, False])
@pytest.mark.parametrize('budget', [0, 1e9])
@pytest.mark.parametrize('own', [slice(0, 9), slice(2, 7)], ids=str)
def test_blocks_give_the_sums_over_the_whole_grid(real, budget, own, monkeypatch):
    monkeypatch.setattr(blocks, 'EDGE', 3)
    monkeypatch.setattr(blocks, 'FEW_ROWS', 4)
    rng, steps, start = np.random.default_rng(0), CELL / 8, np.array([2, 0, 1])
    shape, shifts = (5, 8, 7), np.array(list(product([-1, 0, 1], repeat=3)))
    centres, kpt = rng.random((3, 3)) @ CELL, np.array([0.1, -0.3, 0.25]) * (not real)
    cells = shifts @ [25, 5, 1] * (not real)
    basis = blocks.BlockBasis(
        [blocks.Images(bump(degree), centre - shifts @ CELL, np.full(27, degree**2),
                       cells, shifts) for degree, centre in enumerate(centres)],
        9, steps, start, shape, real, budget)
    points = (np.indices(shape).reshape(3, -1).T + start) @ steps

    def bloch(move=0.0):
        return np.vstack([np.exp(-2j * np.pi * shifts @ kpt) @ exact_bump(
            degree, points + move - (centre - shifts @ CELL)[:, None])
            for degree, centre in enumerate(centres)])

    orbitals, potential = bloch(), rng.normal(size=shape)
    acted = orbitals * potential.ravel() * np.linalg.det(steps)
    coefficients = rng.normal(size=(4, 9, 2)) @ [1, 0 if real else 1j]
    rho = coefficients.conj().T @ coefficients
    states, density = np.zeros((4, *shape), rho.dtype), np.zeros(shape)
    basis.add_states(states, coefficients, kpt)
    assert states.reshape(4, -1) == pytest.approx(coefficients @ orbitals, abs=1e-9)
    for rows in (slice(0, own.start), own, slice(own.stop, 9)):
        basis.add_density(density, rho[rows], rows, kpt)
    assert density == pytest.approx((abs(states)**2).sum(axis=0), abs=1e-10)
    assert basis.gradients(potential, rho[own], own, kpt)[own] == pytest.approx(slopes(
        lambda move: (bloch(move).conj() @ acted.T * rho).sum(axis=1).real, (3,))[own],
        abs=1e-7)

    whole = basis.potential_matrices(potential, slice(0, 9), 1 if real else 63)
    lower = np.tri(9, dtype=bool)
    assert (basis.potential_matrices(potential, own, len(whole))[:, lower[own]]
            == pytest.approx(whole[:, own][:, lower[own]]))
    rises = np.array(list(product(range(-2, 3), repeat=3)))[63:62 + len(whole)]
    others = np.tensordot(np.exp(-2j * np.pi * rises @ kpt), whole[1:], 1)
    assert (whole[0] + others + others.conj().T)[lower] == pytest.approx(
        (orbitals.conj() @ acted.T)[lower], abs=1e-9)


@given(SEEDS)
def test_the_gradients_of_pairs_are_those_of_their_weighted_integrals(seed):
    rng = np.random.default_rng(seed)
    terms = [Term(slice(1, 4), slice(0, 2), rng.normal(size=(3, 2, 2 * degree + 1)),
                  bump(degree)) for degree in (1, 2)]
    vectors, weights = rng.normal(size=(5, 3)), rng.normal(size=(5, 4, 2))
    assert pair_gradients(terms, vectors.T, weights) == pytest.approx(slopes(
        lambda shift: sum(np.einsum('pij,ijm,mp->p', weights[:, 1:], term.gaunt,
                                    exact_bump(term.function.degree, vectors + shift))
                          for term in terms), (3,)), abs=1e-6)


@given(SEEDS, st.sampled_from([0, 1j]), st.integers(1, 8))
def test_the_lowest_levels_solve_the_general_problem(seed, unit, count):
    rng = np.random.default_rng(seed)
    hamiltonian, root = rng.normal(size=(2, 8, 8, 2)) @ [1, unit]
    hamiltonian, overlap = hamiltonian + hamiltonian.conj().T, root @ root.conj().T
    overlap += np.eye(8)
    levels, rows = lowest_levels(hamiltonian.copy(),
                                 np.tril(np.linalg.inv(np.linalg.cholesky(overlap))),
                                 count)
    assert levels == pytest.approx(eigh(hamiltonian, overlap)[0][:count])
    assert rows.conj() @ overlap @ rows.T == pytest.approx(np.eye(count))
    assert rows.conj() @ hamiltonian @ rows.T == pytest.approx(np.diag(levels))


def model_kernel(energy, n, by_n, sigma=None, by_sigma=None):
    """e = sum n^3 + (n_up + n_down) sum_x x sigma_x, for x = 1, 2, 3"""
    energy[:], by_n[:] = (n**3).sum(axis=0), 3 * n**2
    if sigma is not None:
        factors = np.arange(1.0, len(sigma) + 1)[:, None, None]
        energy += n.sum(axis=0) * (factors * sigma).sum(axis=0)
        by_n += (factors * sigma).sum(axis=0)
        by_sigma[:] = factors * n.sum(axis=0)


def model_sphere(spins, has_gradient):
    """With its energy by direct sums."""
    from gpaw.xc.pawcorrection import rnablaY_nLv

    rng, (radii, step) = np.random.default_rng(0), np.linspace(0, 2, 400, retstep=True)
    functions = np.exp(-rng.uniform(1, 3, (2, spins + 3, 1)) * radii**2)
    cores, products = np.split(functions, [spins], axis=1)
    gaunt, harmonics = rng.normal(size=(5, 3, 9)) / 5, Y_nL[:, :9]

    def energy(matrices):
        radial = np.einsum('sp,pqL,aqg->asLg', matrices, gaunt, products)
        radial[:, :, 0] += cores
        n = harmonics @ radial
        gradients = np.concatenate([
            np.gradient(n, step, axis=-1)[None, ..., 1:],
            np.einsum('nLv,asLg->vasng', rnablaY_nLv[:, :9],
                      radial[..., 1:] / radii[1:])])
        n, dots = n[..., 1:], np.einsum('vasng,vatng->stang', gradients, gradients)
        sigmas = dots[0, 0] + (2 * dots[0, 1] + 3 * dots[1, 1] if spins == 2 else 0)
        density = (n**3).sum(axis=1) + has_gradient * n.sum(axis=1) * sigmas
        return 4 * np.pi * step * weight_n @ (density[0] - density[1]) @ radii[1:]**2

    return spheres.Sphere(
        radii, np.full(400, step), products, cores, gaunt,
        spheres.Directions(weight_n, harmonics, rnablaY_nLv[:, :9]), model_kernel,
        has_gradient), energy, rng.normal(size=(spins, 5))


@pytest.mark.parametrize('spins', [1, 2])
@pytest.mark.parametrize('has_gradient', [False, True])
def test_a_sphere_gives_the_direct_integral_and_its_derivative(spins, has_gradient):
    sphere, energy, matrices = model_sphere(spins, has_gradient)
    found, slope = sphere(matrices)
    assert found == pytest.approx(energy(matrices), rel=1e-12)
    assert slope == pytest.approx(
        slopes(lambda change: energy(matrices + change), matrices.shape), rel=1e-6)


def test_a_coarse_ruleed_atom_errs_by_a_small_share_of_each_step_and_ends_exact():
    sphere, _, matrices = model_sphere(2, True)
    atom, errors = spheres.CoarseAtom(sphere, sphere.coarse()), []
    last = atom(matrices + 0.1, True)[1]
    for distance in 0.1 * 0.3**np.arange(1, 12):
        exact = sphere(matrices + distance)[1]
        errors.append(abs(atom(matrices + distance, True)[1] - exact).max()
                      / abs(exact - last).max())
        last = exact
    assert 0 < max(errors) < 0.1 and 0 < errors.count(0) < 4
    assert (atom(matrices, False)[1] == sphere(matrices)[1]).all()


def test_the_convolution_is_that_of_each_pair_of_thetas(monkeypatch):
    monkeypatch.setattr(nonlocal_correlation, 'MANY_TERMS', 13)
    rng, shape, padded = np.random.default_rng(0), (3, 4, 5), (4, 4, 8)
    basis, kernel = rng.normal(size=(3, 4, 2)), rng.normal(size=(5, 4, 2, 2))
    waves = rng.integers(5, size=(4, 4, 5)), rng.random((4, 4, 5))
    density = rng.random(shape)
    points = rng.integers(3, size=shape), rng.random(shape)

    def spline(cubics, intervals, offsets):
        return np.einsum('xyzp,xyzp...->...xyz', offsets[..., None]**np.arange(4),
                         cubics[intervals])

    thetas = fft.rfftn(density * spline(basis, *points), padded)
    fields = fft.irfftn(np.einsum('ab...,a...->b...', spline(kernel, *waves), thetas),
                        padded)[:, :3, :4, :5]
    derivative = np.roll(basis * np.arange(4)[:, None], -1, axis=1)
    found = nonlocal_correlation.Convolution(basis, kernel, [0, 1], padded, *waves,
                                             lambda parts: None)(density, *points)
    assert found == pytest.approx(np.array([
        (spline(each, *points) * fields).sum(axis=0) for each in (basis, derivative)]))


@given(SEEDS)
def test_the_mean_over_orbits_is_that_over_a_screw_axis(seed):
    size, turn = np.array([6, 6, 9]), np.array([[0, 1, 0], [-1, -1, 0], [0, 0, 1]])
    rotations = np.array([np.linalg.matrix_power(turn, n) for n in range(3)])
    translations = np.outer(range(3), [0, 0, 1 / 3])
    grid, points = np.random.default_rng(seed).random(size), np.indices(size).T
    images = [grid[tuple(((points @ rotation + (shift * size).round().astype(int))
                          % size).T)]
              for rotation, shift in zip(rotations, translations, strict=True)]
    box = Box(CELL, size, np.zeros(3, bool), 0 * size, size, lambda sums: sums)
    assert maps_onto_itself(size, rotations, translations)
    assert Orbits(box, rotations, translations).mean(grid) == pytest.approx(
        np.mean(images, axis=0))
    for other in [6, 6, 8], [6, 8, 9]:
        assert not maps_onto_itself(np.array(other), rotations, translations)
