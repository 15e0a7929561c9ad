"""Table 1 of Bowler and Gillan (2000), with CeO2 in place of PuO2."""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.build import bulk

from gpaw_mixers.comparison.job import System
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.mixers.secant import GRPulay, Pulay
from gpaw_mixers.suites.building import plane_waves
from gpaw_mixers.suites.papers.common import TODAY, count, jobs_for
from gpaw_mixers.suites.systems import platinum_slab
from gpaw_mixers.support.tables import Table

# Five densities and A = 0.8, as the paper describes the usual practice
MIXERS = {'Pulay': Pulay(4, 0.8, metric='plain'),
          'GR-Pulay': GRPulay(4, metric='plain'),
          'GR-Pulay, no guard': GRPulay(4, guard=None, metric='plain')}
# The paper judges by the residual, so the eigensolver's criterion is loose.
CRITERIA = {'density': 1e-4, 'eigenstates': 1e-3}


def _systems() -> dict[str, tuple[System, int, int]]:
    chloride = Atoms('MgCl2', cell=[6.22] * 3 + [33.6] * 3, pbc=True,
                     scaled_positions=np.outer([0, 0.258, 0.742], np.ones(3)))
    return {
        'Si': (plane_waves(bulk('Si'), 200, kpts=(4, 4, 4)), 9, 7),
        'MgCl2': (plane_waves(chloride, 300, kpts=(2, 2, 2)), 13, 13),
        'Al': (plane_waves(bulk('Al'), 200, kpts=(8, 8, 8)), 36, 12),
        'CeO2': (plane_waves(bulk('CeO2', 'fluorite', 5.41), 400, kpts=(2, 2, 2)),
                 15, 10),
        'Fe': (plane_waves(bulk('Fe', 'fcc', 3.55), 300, kpts=(6, 6, 6)), 34, 14),
        'Pt(001)': (platinum_slab(), 15, 14)}


def reproduce(run_all: Runner, folder: Path, quick: bool) -> dict[str, Table]:
    systems = dict(list(_systems().items())[:1 if quick else None])
    runs = run_all([job for name, (system, *_) in systems.items() for job in jobs_for(
        name, system, MIXERS | TODAY, convergence=CRITERIA, maxiter=60)], 'Table 1')
    rows = []
    for name, (_, *paper) in systems.items():
        own = Comparison([run for run in runs if run.system == name])
        own.plot(folder / f'{name.partition("(")[0]}.png')
        rows.append([name, *(count(run, own['GPAW default'], theirs) for run, theirs
                             in zip(own, [*paper, None, None, None], strict=True))])
    return {"Table 1: iterations, with the paper's in brackets":
            Table(['system', *MIXERS, *TODAY], rows)}
