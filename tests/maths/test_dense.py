"""Each update against the dense matrices of its paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from maps import dielectric, inputs, problem
from numpy.polynomial.chebyshev import Chebyshev as Polynomial

import gpaw_mixers as gm

N, STEPS = 12, 8
SEEDS = st.integers(0, 10**6)
LIMITS = st.sampled_from([2, 3, 20])


def check(mixer, seed, next_input, steps=STEPS, **options):
    """``next_input(xs, fs)`` sees all inputs and residuals so far."""
    g, _ = problem(seed, N, bend=0.1)
    xs = inputs(g, np.zeros(N), mixer, steps, **options)
    fs = np.array([g(x) - x for x in xs])
    for k in range(1, steps):
        assert xs[k] == pytest.approx(next_input(xs[:k], fs[:k]), abs=1e-8), k


def pairs(xs, fs, limit):
    return np.diff(xs, axis=0)[-limit:], np.diff(fs, axis=0)[-limit:]


def type2(dxs, dfs, start, weights=1.0):
    """Baarman's Eq. (10). Their residual is minus ours."""
    G = start * np.eye(N)
    for dx, df in zip(dxs, -dfs, strict=True):
        G = G + np.outer(dx - G @ df, weights * df) / (df @ (weights * df))
    return G


def grouped(G, dxs, dfs):
    """Eq. (A6)."""
    return G + (dxs.T + G @ dfs.T) @ np.linalg.pinv(-dfs.T) if len(dxs) else G


@given(SEEDS, LIMITS)
def test_broyden2(seed, limit):
    weights = np.linspace(1, 9, N)
    check(gm.Broyden2(limit), seed, lambda xs, fs: xs[-1] + 0.8 * type2(
        *pairs(xs, fs, limit), 0.25, weights) @ fs[-1], weights=weights)


@given(SEEDS, LIMITS)
def test_broyden1(seed, limit):
    def dense(xs, fs):
        J = np.eye(N) / 0.25
        for dx, df in zip(*pairs(xs, fs, limit), strict=True):
            J += np.outer(-df - J @ dx, dx) / (dx @ dx)  # Eq. (A4)
        return xs[-1] + 0.8 * np.linalg.solve(J, fs[-1])

    check(gm.Broyden1(limit), seed, dense)


@given(SEEDS, LIMITS)
def test_look_ahead(seed, limit):
    retried = []

    def dense(xs, fs):
        G = type2(*pairs(xs, fs, limit), 4.0)
        retried.append(len(xs) > 1 and not retried[-1]
                       and fs[-1] @ fs[-1] > fs[-2] @ fs[-2])
        if retried[-1]:
            return xs[-2] + 0.4 * G @ fs[-2]
        return xs[-1] + 0.8 * G @ fs[-1]

    check(gm.LookAheadBroyden(limit, sigma=4.0), seed, dense)
    assert any(retried)


@given(SEEDS, LIMITS, st.integers(1, 4))
def test_groups(seed, limit, group):
    def dense(xs, fs):
        dxs, dfs = pairs(xs, fs, len(xs))
        G = 0.25 * np.eye(N)
        for first in range(0, len(dxs), group):
            kept = slice(max(first, len(dxs) - limit), first + group)
            G = grouped(G, dxs[kept], dfs[kept])
        return xs[-1] + 0.8 * G @ fs[-1]

    check(gm.GroupBroyden(limit, group=group), seed, dense)


@given(SEEDS, LIMITS)
def test_anderson(seed, limit):
    check(gm.Anderson(limit), seed, lambda xs, fs: xs[-1] + grouped(
        0.25 * np.eye(N), *pairs(xs, fs, limit)) @ fs[-1])


@given(SEEDS, LIMITS)
def test_eirola_nevanlinna(seed, limit):
    def dense(xs, fs):
        probes = len(xs) // 2
        G = type2((xs[1::2] - xs[::2][:probes])[-limit:],
                  (fs[1::2] - fs[::2][:probes])[-limit:], 0.25)
        base = -1 if len(xs) % 2 else -2
        return xs[base] + G @ fs[base]

    check(gm.EirolaNevanlinna(limit), seed, dense)


def least_residual(fs):
    """The coefficients, of sum one, by a Lagrange multiplier."""
    weights = np.linalg.solve(np.dot(fs, np.transpose(fs)), np.ones(len(fs)))
    return weights / weights.sum()


@given(SEEDS, LIMITS)
def test_pulay(seed, limit):
    kept = slice(-limit - 1, None)
    check(gm.Pulay(limit, 0.4), seed,
          lambda xs, fs: least_residual(fs[kept]) @ (xs + 0.4 * fs)[kept])


@given(SEEDS, LIMITS)
def test_gr_pulay(seed, limit):
    densities, residuals = [], []

    def dense(xs, fs):
        # Bowler and Gillan's four steps, for s = limit + 1 levels
        points = [*densities[-limit:], xs[-1]]
        errors = [*residuals[-limit:], fs[-1]]
        alpha = least_residual(errors)
        densities.append(alpha @ points)
        residuals.append(alpha @ errors)
        return densities[-1] + residuals[-1]

    check(gm.GRPulay(limit, guard=None), seed, dense)


def first_step(xs, fs):
    """Sawamura's Eqs. (22) and (23)."""
    if len(xs) == 1:
        return 0.7
    return np.linalg.lstsq((fs[1] - fs[0])[:, None], xs[0] - xs[1], rcond=None)[0][0]


@given(SEEDS, LIMITS)
def test_ssbns_is_broyden_on_the_latest_steps(seed, limit):
    check(gm.SSBNS(limit), seed, lambda xs, fs: xs[-1] + type2(
        *pairs(xs, fs, limit), first_step(xs, fs)) @ fs[-1])


@given(SEEDS, LIMITS)
def test_srivastava(seed, limit):
    def dense(xs, fs):
        B1, dyads = first_step(xs, fs) * np.eye(N), []
        for dx, df in zip(*pairs(xs, fs, len(xs)), strict=True):
            xi = dx + (B1 - sum(dyads[-(limit - 1):])) @ df  # Eq. (19a)
            dyads.append(np.outer(xi, df) / (df @ df))
        return xs[-1] + (B1 - sum(dyads[-limit:])) @ fs[-1]

    check(gm.Srivastava(limit), seed, dense)


@given(SEEDS, st.sampled_from([1, 2]), st.sampled_from([1.5, 4, 30, 1e5]))
def test_msbns(seed, cure, limit):
    def dense(xs, fs):
        B = first_step(xs, fs)
        if len(xs) == 1:
            return xs[0] + B * fs[0]
        dxs, dfs = pairs(xs, fs, 12)
        S, Y = (each.T / np.linalg.norm(dfs, axis=1) for each in (dxs, dfs))
        row, column = np.indices((len(dxs),) * 2)
        for mu in range(len(dxs)):
            kept = slice(mu if cure == 2 else 0, None)
            Q = (Y.T @ Y * ((row <= column) | (mu <= column)))[kept, kept]
            if np.linalg.cond(Q) < limit:
                break
        return xs[-1] + B * fs[-1] - (S + B * Y)[:, kept] @ np.linalg.solve(
            Q, Y[:, kept].T @ fs[-1])

    check(gm.MSBNS(cure=cure, condition_limit=limit), seed, dense)


@given(SEEDS)
def test_linear_with_a_magnetic_step(seed):
    magnetic = np.arange(N) % 3 == 0
    check(gm.Linear(0.1, magnetic_step=0.4), seed,
          lambda xs, fs: xs[-1] + np.where(magnetic, 0.4, 0.1) * fs[-1],
          magnetic=magnetic)


@given(SEEDS)
def test_two_point_anderson(seed):
    weights = np.linspace(1, 5, N)

    def dense(xs, fs):
        if len(xs) == 1:
            return xs[0] + 0.25 * fs[0]
        change = fs[-1] - fs[-2]
        alpha = -(fs[-2] * weights) @ change / ((change * weights) @ change)  # (47)
        return np.array([1 - alpha, alpha]) @ (xs + 0.25 * fs)[-2:]

    check(gm.TwoPointAnderson(), seed, dense, weights=weights)


def test_aitken_is_the_delta_squared_process():
    x0, x1, x2 = inputs(np.cos, np.array([0.2]), gm.Linear(0.3), 3)
    assert inputs(np.cos, x0, gm.Aitken(0.3), 3)[2] == pytest.approx(
        (x2 * x0 - x1**2) / (x2 - 2 * x1 + x0))  # Eq. (41)


@given(SEEDS)
def test_cycles(seed):
    check(gm.Cycles(1.0, 3.0), seed,
          lambda xs, fs: xs[-1] + (1 / 3 if len(xs) % 2 else 1) * fs[-1])


@given(SEEDS)
def test_chebyshev_leaves_the_scaled_polynomial(seed):
    matrix = dielectric(seed, N, 0.5, 20, symmetric=True)
    mu, modes = np.linalg.eigh(matrix)
    xs = inputs(lambda x: x - matrix @ x, np.ones(N), gm.Chebyshev(0.5, 20), STEPS)
    for k, x in enumerate(xs):
        T = Polynomial.basis(k, domain=[0.5, 20])
        assert x == pytest.approx(modes @ (T(mu) / T(0) * modes.sum(axis=0)), abs=1e-10)
