"""Fixed-point maps with known answers."""

import numpy as np

from gpaw_mixers import solve


def dielectric(seed, size=6, low=0.5, high=3.0, symmetric=False):
    """A matrix with real eigenvalues from low to high."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    if not symmetric:
        basis = basis * rng.uniform(0.7, 1.4, size=(size, 1))
    return basis @ np.diag(np.linspace(low, high, size)) @ np.linalg.inv(basis)


def problem(seed, size=6, bend=0.0, **spectrum):
    """A map with a fixed point at ``answer``; linear unless it has a bend."""
    matrix = dielectric(seed, size, **spectrum)
    answer = np.random.default_rng(seed + 1).normal(size=size)

    def g(x):
        return x - matrix @ (x - answer) + bend * np.sin(x - answer)**2

    return g, answer


def inputs(g, x0, mixer, count, **options):
    """The first inputs at which a mixer evaluates a map."""
    seen = []

    def recording(x):
        seen.append(x.copy())
        return g(x)

    solve(recording, x0, mixer, tol=0, maxiter=count, **options)
    return np.array(seen)
