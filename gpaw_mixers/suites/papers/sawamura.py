"""Tables 1 and 2 of Sawamura and co-workers (1999)."""

from functools import partial
from pathlib import Path
from typing import Any

from ase import Atoms

from gpaw_mixers.comparison.job import System
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.mixers.secant import MSBNS, SSBNS, Srivastava
from gpaw_mixers.suites.building import plane_waves
from gpaw_mixers.suites.papers.common import TODAY, count, jobs_for
from gpaw_mixers.support.tables import Table

MAXITER = 100
LIMITS = (3, 6, 9, 12, 15, MAXITER)  # the last is no limit
SCHEMES: dict[str, tuple[Any, tuple[int, ...]]] = {
    'Srivastava': (Srivastava, (35, 26, 27, 31, 23, 22)),
    'SSBNS': (SSBNS, (25, 24, 24, 22, 22, 22)),
    'MSBNS(1)': (partial(MSBNS, cure=1), (22, 19, 17, 17, 17, 17)),
    'MSBNS(2)': (partial(MSBNS, cure=2), (22, 19, 17, 17, 17, 17))}


def silicon_011() -> System:
    """Five ideal layers and three empty ones, at the paper's cutoff."""
    sites = [((x + layer % 2 / 2) % 1, (x * 2 + layer / 2) % 1, (layer + 2) / 8)
             for layer in range(5) for x in (0.0, 0.25)]
    atoms = Atoms('Si10', scaled_positions=sites, cell=[5.43, 3.84, 15.36], pbc=True)
    return plane_waves(atoms, 161, xc='LDA', kpts=(2, 2, 1), maxiter=MAXITER,
                       convergence={'density': 1e-7})


def reproduce(run_all: Runner, folder: Path, quick: bool) -> dict[str, Table]:
    limits = LIMITS[2:3] if quick else LIMITS
    mixers = {f'{name}, {limit}': make(limit, quantity='potential', metric='plain')
              for name, (make, _) in SCHEMES.items() for limit in limits}
    runs = run_all(jobs_for('Si(011)', silicon_011(), mixers | TODAY), 'Si(011)')
    reference = runs['GPAW default']
    rows = [[name, *(count(runs[f'{name}, {limit}'], reference,
                           paper[LIMITS.index(limit)]) for limit in limits)]
            for name, (_, paper) in SCHEMES.items()]
    rows += [[name, *[count(runs[name], reference)] * len(limits)] for name in TODAY]
    Comparison([runs[label] for label in [*(f'{name}, 9' for name in SCHEMES),
                                          *TODAY]]).plot(folder / 'residuals.png')
    header = ['∞' if limit == MAXITER else str(limit) for limit in limits]
    return {"Iterations on Si(011) by history limit, with the paper's in brackets":
            Table(['scheme', *header], rows)}
