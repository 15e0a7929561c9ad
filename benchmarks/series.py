"""Convergence series and hybrids by ``restart``, beside our own runs from scratch."""

import tempfile
import time

import numpy as np
from ase.build import bulk, fcc111, graphene
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto, get_trace, restart


def shaken(atoms):
    atoms.rattle(0.03, seed=1)
    return atoms


SERIES = {
    'AlP, 16 atoms, cutoff': (shaken(bulk('AlP', 'zincblende', 5.46) * 2),
                              {'kpts': (2, 2, 1)},
                              [{'mode': PW(250)}, {'mode': PW(330)}]),
    'Mg, 16 atoms, k-points': (shaken(bulk('Mg') * 2), {'mode': PW(200)},
                               [{'kpts': (2, 1, 1)}, {'kpts': (2, 2, 1)}]),
    'Al(111), 16 atoms, functional': (
        shaken(fcc111('Al', (2, 2, 4), vacuum=4)), {'mode': PW(200), 'kpts': (2, 2, 1)},
        [{'xc': 'LDA'}, {'xc': 'PBE'}]),
    'Graphene, 18 atoms, grid': (shaken(graphene(size=(3, 3, 1), vacuum=3)),
                                 {'mode': 'fd'}, [{'h': 0.28}, {'h': 0.23}])}


def from_scratch(atoms, parameters):
    atoms = atoms.copy()
    atoms.calc = GPAW(**{'xc': 'PBE'} | parameters, mixer=Auto(),
                      eigensolver=Adaptive(),
                      txt=None)
    return atoms


def measured(make, *arguments, **keywords):
    start = time.process_time()
    atoms = make(*arguments, **keywords)
    energy = atoms.get_potential_energy()
    return atoms, [get_trace(atoms).iterations, time.process_time() - start, energy]


if __name__ == '__main__':
    for name, (atoms, common, (first, *changes)) in SERIES.items():
        last, _ = measured(from_scratch, atoms, common | first)
        cold, warm = np.zeros((2, len(changes), 3))
        with tempfile.NamedTemporaryFile(suffix='.gpw') as file:
            for i, change in enumerate(changes):
                last.calc.write(file.name)
                _, cold[i] = measured(from_scratch, atoms, common | change)
                last, warm[i] = measured(lambda **k: restart(file.name, **k)[0],
                                         **change)
        print(f'{name}: {cold[:, 0].sum():.0f} iterations cold, {warm[:, 0].sum():.0f} '
              f'warm; CPU ratio {warm[:, 1].sum() / cold[:, 1].sum():.2f}; energies '
              f'within {abs(warm - cold)[:, 2].max():.0e} eV', flush=True)
