"""``fixed_density()``'s CPU time over the default's. Nothing was tuned on these."""

import time

import numpy as np
from ase.build import bulk, mx2
from gpaw import GPAW, PW

from gpaw_mixers import Adaptive, Auto

# The atoms, the ground state's k-points, and the k-points and bands to converge
JOBS = {
    'GaAs, a path': (bulk('GaAs', 'zincblende', 5.65), (4, 4, 4),
                     {'path': 'LGXWKG', 'npoints': 40}, 14),
    'Ni, a path': (bulk('Ni'), (6, 6, 6), {'path': 'GXWLGK', 'npoints': 40}, 12),
    'WS2, a path': (mx2('WS2', vacuum=4.5), (4, 4, 1), {'path': 'GMKG', 'npoints': 30},
                    18),
    'Ag, a mesh of 12 x 12 x 12': (bulk('Ag'), (6, 6, 6), (12, 12, 12), 13),
    'diamond, 100 bands': (bulk('C'), (4, 4, 4), {'size': (4, 4, 4), 'gamma': True},
                           100)}


def timed(calc, eigensolver, kpts, bands):
    on_path = isinstance(kpts, dict) and 'path' in kpts
    start = time.process_time()
    new = calc.fixed_density(kpts=kpts, nbands=bands + max(6, bands // 6), txt=None,
                             convergence={'bands': bands}, eigensolver=eigensolver,
                             **{'symmetry': 'off'} if on_path else {})
    return time.process_time() - start, new.eigenvalues()[..., :bands]


if __name__ == '__main__':
    for name, (atoms, mesh, kpts, bands) in JOBS.items():
        atoms.calc = GPAW(mode=PW(450), kpts=mesh, xc='PBE', txt=None, mixer=Auto(),
                          eigensolver=Adaptive())
        atoms.get_potential_energy()
        (ours, levels), (default, theirs) = (
            timed(atoms.calc, solver, kpts, bands) for solver in (Adaptive(), 'ppcg'))
        excess = levels - theirs
        print(f'{name}: {ours / default:.2f} of {default:.1f} s; levels differ by '
              f'{np.min(excess):.0e} to {np.max(excess):.0e} eV', flush=True)
