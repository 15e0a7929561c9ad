"""Memory and energy drift over 500 steps of dynamics at constant energy."""

import resource

import numpy as np
from ase import units
from ase.build import bulk
from ase.md.verlet import VelocityVerlet
from gpaw import GPAW
from measuring import held_bytes

from gpaw_mixers import Auto

STEPS = 500

if __name__ == '__main__':
    for name, mixer in {'Auto': Auto(), 'default': {}}.items():
        atoms = bulk('Si')
        atoms.set_velocities([[0.03, 0.02, 0.01], [-0.03, -0.02, -0.01]])
        calc = atoms.calc = GPAW(mode={'name': 'pw', 'ecut': 120}, kpts=(2, 2, 1),
                                 symmetry={'point_group': False}, mixer=mixer, txt=None)
        energies, counts = [], []
        for step, _ in enumerate(VelocityVerlet(atoms, units.fs).irun(STEPS)):
            energies.append(atoms.get_total_energy())
            counts.append(calc.dft.scf_loop.niter)
            if step in (50, STEPS):
                held = held_bytes(calc.dft.scf_loop.mixer, calc.dft.setups)
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
                print(f'{name}, step {step}: the mixer holds {held / 1e3:.0f} kB; '
                      f'the process has peaked at {peak / 1e3:.1f} MB')
        drift = np.polyfit(np.arange(len(energies)) / 1e3, energies, 1)[0]
        print(f'{name}: {np.mean(counts[1:]):.1f} iterations a step, '
              f'drift {1e3 * drift:.3f} meV/ps', flush=True)
