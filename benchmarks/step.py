"""Time and memory of one mixing step on a large grid, beside GPAW's Pulay."""

import time
import tracemalloc

import numpy as np
from ase.build import bulk
from gpaw import dft

from gpaw_mixers import Broyden2, solve

HISTORY = 10
POINTS = 96, 208
ROUNDS = 21


class Stepper:
    """A mixer with a full history, and the peak grids that filling it took."""

    def __init__(self, parameter, points):
        atoms = bulk('Si', cubic=True)
        atoms.set_cell(np.eye(3) * 0.2 * points, scale_atoms=True)
        builder = dft.Parameters(mode='fd', gpts=[points] * 3, symmetry='off'
                                 ).dft_component_builder(atoms, log=None)
        builder.params.mixer = parameter
        self.density = builder.density_from_superposition(builder.create_basis_set())
        self.start = self.density.nt_sR.data.copy()
        self.rng = np.random.default_rng(0)
        tracemalloc.start()
        self.mixer = builder.create_mixer()
        for _ in range(HISTORY + 3):
            self.time_per_point()
        self.peak = tracemalloc.get_traced_memory()[1] / self.start.nbytes
        tracemalloc.stop()

    def time_per_point(self):
        noise = 1 + 0.01 * self.rng.random(self.start.shape[-1])
        np.multiply(self.start, noise, out=self.density.nt_sR.data)
        before = time.process_time()
        self.mixer.mix(self.density)
        return (time.process_time() - before) / self.start.size


def main():
    pairs = [[Stepper(mixer, points)
              for mixer in (Broyden2(HISTORY), dft.Pulay(nmaxold=HISTORY))]
             for points in POINTS]
    # They take turns, so that a change in the machine's speed hits all alike.
    times = np.array([[[stepper.time_per_point() for stepper in pair] for pair in pairs]
                      for _ in range(ROUNDS)])
    ratios = np.median(times[..., 0] / times[..., 1], axis=0)
    for points, ratio, (ours, theirs) in zip(POINTS, ratios, pairs, strict=True):
        print(f"{points}^3: Broyden2 takes {ratio:.2f} of the time of GPAW's Pulay, "
              f'and {ours.peak:.1f} grids against {theirs.peak:.1f}')
    ours, theirs = np.median(times[:, 1] / times[:, 0], axis=0)
    print(f'time per point, large over small: {ours:.2f} against {theirs:.2f}')

    mu = np.linspace(0.2, 5, 2_000_000)
    start = np.ones_like(mu)
    tracemalloc.start()
    solve(lambda x: x - mu * x, start, Broyden2(HISTORY), maxiter=30)
    peak = tracemalloc.get_traced_memory()[1]
    print(f'solve peaks at {peak / mu.nbytes:.1f} vectors')


if __name__ == '__main__':
    main()
