"""Memory and energy drift at constant energy. Give it 'metal' or 'molecule'."""

import resource
import sys

import numpy as np
from ase import units
from ase.build import bulk, molecule
from ase.md.verlet import VelocityVerlet
from gpaw import GPAW, PW, FermiDirac

from gpaw_mixers import Adaptive, Auto

STEPS = 500
# The atoms, GPAW's parameters, and the time step in fs
SYSTEMS = {
    'metal': (bulk('Al') * (2, 1, 1), {'mode': PW(120), 'kpts': (1, 2, 2),
                                       'occupations': FermiDirac(0.2)}, 4),
    'molecule': (molecule('H2O', vacuum=2.0), {'mode': PW(250)}, 0.4)}
TIGHT = {'density': 1e-7, 'eigenstates': 1e-12}


def energies(name, atoms, femtoseconds, **parameters):
    atoms = atoms.copy()
    momenta = np.random.default_rng(0).normal(size=(len(atoms), 3)) * np.sqrt(
        800 * units.kB * atoms.get_masses()[:, None])
    atoms.set_momenta(momenta - momenta.mean(axis=0))
    calc = atoms.calc = GPAW(symmetry={'point_group': False}, txt=None, **parameters)
    totals, counts, peaks = [], [], []
    for _ in VelocityVerlet(atoms, femtoseconds * units.fs).irun(STEPS):
        totals.append(atoms.get_potential_energy(force_consistent=True)
                      + atoms.get_kinetic_energy())
        counts.append(calc.dft.scf_loop.niter)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    print(f'{name}: {np.mean(counts[1:]):.1f} iterations a step; a peak of '
          f'{peaks[STEPS // 10]:.1f} MB after a tenth of the steps, and '
          f'{peaks[-1]:.1f} MB at the end', flush=True)
    return np.array(totals)


if __name__ == '__main__':
    atoms, parameters, femtoseconds = SYSTEMS[sys.argv[1]]
    ours = {'mixer': Auto(), 'eigensolver': Adaptive()}
    runs = {name: energies(name, atoms, femtoseconds, **parameters, **settings)
            for name, settings in {
                'Auto and Adaptive': ours, 'Auto': {'mixer': Auto()}, 'default': {},
                'tight': {**ours, 'convergence': TIGHT}}.items()}
    times = np.arange(STEPS + 1) * femtoseconds / 1e3
    for name, totals in runs.items():
        # The integrator's own swings can be far larger than the drift.
        own, excess = 1e3 * np.polyfit(
            times, np.transpose([totals, totals - runs['tight']]), 1)[0]
        print(f'{name}: drift {own:.4f} meV/ps, {excess:.4f} over the tight run; '
              f'swings of {1e3 * np.ptp(totals):.3f} meV')
