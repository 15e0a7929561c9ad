"""Convergence series and hybrids by ``restart``, beside our own runs from scratch."""

import tempfile
import time

import numpy as np
from ase.build import bulk, fcc111, molecule
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto, get_trace, restart


def cobalt():
    atoms = bulk('Co', 'fcc', 3.54)
    atoms.set_initial_magnetic_moments([2])
    return atoms


def cutoffs(*energies):
    return [{'mode': PW(energy)} for energy in energies]


def meshes(*sizes):
    return [{'kpts': size} for size in sizes]


SERIES = {
    'GaN, cutoff': (bulk('GaN', 'zincblende', 4.5), {'kpts': (4, 4, 4)},
                    cutoffs(400, 500, 600, 700)),
    'Co, cutoff': (cobalt(), {'kpts': (6, 6, 6)}, cutoffs(400, 500, 600, 700)),
    'Cu, k-points': (bulk('Cu'), {'mode': PW(400)},
                     meshes(*((n, n, n) for n in (6, 8, 10, 12)))),
    'Ag(111), k-points': (fcc111('Ag', (1, 1, 3), vacuum=5), {'mode': PW(300)},
                          meshes(*((n, n, 1) for n in (4, 6, 8)))),
    'CH3OH, grid': (molecule('CH3OH', vacuum=3), {'mode': 'fd'},
                    [{'h': h} for h in (0.22, 0.18, 0.15)]),
    'AlP, HSE06 from PBE': (bulk('AlP', 'zincblende', 5.46),
                            {'mode': PW(300), 'kpts': (3, 3, 3)},
                            [{}, {'xc': 'HSE06'}]),
    'NH3, PBE0 from PBE': (molecule('NH3', vacuum=3), {'mode': PW(400)},
                           [{}, {'xc': 'PBE0'}])}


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
