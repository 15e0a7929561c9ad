"""Time and memory of one mixing step on a large grid, beside GPAW's Pulay."""

import time
import tracemalloc

import numpy as np
from ase.build import bulk
from gpaw import dft

from gpaw_mixers import Broyden2, solve

HISTORY = 10


def step_cost(parameter, builder, density):
    """The median seconds of a step with a full history, and the peak grids."""
    rng = np.random.default_rng(0)
    start = density.nt_sR.data.copy()
    builder.params.mixer = parameter
    tracemalloc.start()
    mixer = builder.create_mixer()
    times = []
    for step in range(HISTORY + 10):
        if step == HISTORY + 3:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        np.multiply(start, 1 + 0.01 * rng.random(start.shape[-1]),
                    out=density.nt_sR.data)
        before = time.process_time()
        mixer.mix(density)
        times.append(time.process_time() - before)
    return np.median(times[-7:]), peak / start.nbytes


def main():
    costs = []
    for points in (96, 208):
        atoms = bulk('Si', cubic=True)
        atoms.set_cell(np.eye(3) * 0.2 * points, scale_atoms=True)
        builder = dft.Parameters(mode='fd', gpts=[points] * 3, symmetry='off'
                                 ).dft_component_builder(atoms, log=None)
        density = builder.density_from_superposition(builder.create_basis_set())
        ours, theirs = (step_cost(mixer, builder, density) for mixer in
                        (Broyden2(HISTORY), dft.Pulay(nmaxold=HISTORY)))
        costs.append(ours[0] / points**3)
        print(f'{points}^3: Broyden2 takes {ours[0] / theirs[0]:.2f} of the time of '
              f"GPAW's Pulay, and {ours[1]:.1f} grids against {theirs[1]:.1f}")
    print(f'time per point, large over small: {costs[1] / costs[0]:.2f}')

    mu = np.linspace(0.2, 5, 2_000_000)
    start = np.ones_like(mu)
    tracemalloc.start()
    solve(lambda x: x - mu * x, start, Broyden2(HISTORY), maxiter=30)
    peak = tracemalloc.get_traced_memory()[1]
    print(f'solve peaks at {peak / mu.nbytes:.1f} vectors')


if __name__ == '__main__':
    main()
