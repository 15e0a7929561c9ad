"""Electrodes on two ranks, split in each way. It prints their results."""

import json

import numpy as np
import quick_gpaw  # noqa: F401
from electrodes import LCAO, OURS, aluminium, charged, results
from gpaw.mpi import world
from relaxing import count_iterations

found = {}
for mode, split in [('pw', 'domain'), ('pw', 'kpt'), ('lcao', 'domain')]:
    grid = LCAO if mode == 'lcao' else {}
    atoms, sjm = charged(aluminium(0.1, **grid), {'target_potential': 3.5},
                         parallel={split: 2}, **OURS)
    seen = count_iterations(atoms)
    found[f'{mode} {split}'] = {name: np.asarray(value).tolist() for name, value
                                in results(atoms, sjm).items()}
    assert seen.count(1) == 1
if world.rank == 0:
    print(json.dumps(found))
