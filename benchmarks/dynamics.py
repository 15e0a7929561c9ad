"""Memory and energy drift in dynamics at constant energy. Give it the steps."""

import resource
import sys

import numpy as np
from ase import units
from ase.build import bulk
from ase.md.verlet import VelocityVerlet
from gpaw import GPAW
from measuring import held_bytes

from gpaw_mixers import Auto


def energies(name, steps, **parameters):
    atoms = bulk('Si')
    atoms.set_velocities([[0.03, 0.02, 0.01], [-0.03, -0.02, -0.01]])
    calc = atoms.calc = GPAW(mode={'name': 'pw', 'ecut': 120}, kpts=(2, 2, 1),
                             symmetry={'point_group': False}, txt=None, **parameters)
    totals, counts = [], []
    for step, _ in enumerate(VelocityVerlet(atoms, units.fs).irun(steps)):
        totals.append(atoms.get_total_energy())
        counts.append(calc.dft.scf_loop.niter)
        if step in (steps // 10, steps):
            held = held_bytes(calc.dft.scf_loop.mixer, calc.dft.setups)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(f'{name}, step {step}: the mixer holds {held / 1e3:.0f} kB; '
                  f'the process has peaked at {peak / 1e3:.1f} MB')
    print(f'{name}: {np.mean(counts[1:]):.1f} iterations a step', flush=True)
    return np.array(totals)


if __name__ == '__main__':
    steps = int(sys.argv[1]) if sys.argv[1:] else 500
    runs = {name: energies(name, steps, mixer=mixer)
            for name, mixer in {'Auto': Auto(), 'default': {}}.items()}
    # The integrator's own swings are far larger than the drift, so they go out.
    exact = energies('tight', steps, mixer=Auto(),
                     convergence={'density': 1e-7, 'eigenstates': 1e-12})
    print(f'the total energy swings by {1e3 * np.ptp(exact):.3f} meV')
    for name, totals in runs.items():
        drift = np.polyfit(np.arange(steps + 1) / 1e3, totals - exact, 1)[0]
        print(f'{name}: drift {1e3 * drift:.3f} meV/ps')
