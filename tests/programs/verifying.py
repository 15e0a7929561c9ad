"""Verify results under any GPAW version, on any number of ranks."""

import json
from pathlib import Path

import gpaw
import quick_gpaw  # noqa: F401
import small_systems as systems
from gpaw.mpi import world

import gpaw_mixers as gm

CASES = {'domain': systems.shaken(systems.h2()), 'kpt': systems.iron(),
         'band': systems.silicon(nbands=6)}
found = {}
for split, system in CASES.items():
    if split == 'band' and gpaw.__version__ != '26.11.0':  # those lack ScaLAPACK
        continue
    atoms = systems.converge(system, gm.Auto(), eigensolver=gm.Adaptive(),
                             parallel={split: world.size})
    atoms.get_forces()
    right = gm.verify(atoms)
    calc = atoms.calc
    (calc.dft.results if hasattr(calc, 'hooks') else calc.results)['energy'] += 0.01
    found[split] = [right.failures, 'forces' in str(right), gm.verify(atoms).failures]
if world.rank == 0:
    Path('result.json').write_text(json.dumps(found))
