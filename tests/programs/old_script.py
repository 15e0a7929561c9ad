"""A script with lines of its own. It writes what each calculation really used."""

import json
import sys
from pathlib import Path

import quick_gpaw  # noqa: F401
import small_systems as systems
from gpaw import GPAW, RMMDIIS, MixerDif, MixerSum
from gpaw.mixer import BroydenMixer

import gpaw_mixers as gm


def in_use(atoms):
    atoms.get_potential_energy()
    atoms.calc.log.fd.flush()
    try:
        trace = gm.get_trace(atoms)
    except ValueError:
        return "GPAW's"
    return trace.mixer + ' adaptive' * (trace.eigensolver.get('name') == 'adaptive')


def run(name, system, mixer, **parameters):
    atoms = systems.attach(system, mixer, txt=f'{name}.txt', **parameters)
    found[name] = in_use(atoms)
    return atoms


found = {}
old = MixerSum(0.05, 5, 50)
atoms = run('first', systems.h2(), old, eigensolver='rmm-diis')
atoms.set_cell(atoms.cell * 1.01, scale_atoms=True)
found['energy'] = atoms.get_potential_energy()
atoms.calc.write('a.gpw')
run('second', systems.h2(), old, eigensolver=RMMDIIS())
if 'all' in sys.argv:
    run('legacy', systems.h2(), old, legacy_gpaw=True)
    run('direct', systems.h2(**systems.DIRECT), None)
    run('unmixed', systems.h2(), {'backend': 'no-mixing'}, convergence={'density': 9})
    atoms = run('ours', systems.h2(), gm.Linear(0.5))
    atoms.calc = atoms.calc.new(txt=None)
    found['copy'] = in_use(atoms)
if 'rejected' in sys.argv:
    run('dif', systems.hydroxyl(), MixerDif(0.1, 5, beta_m=0.5))
    run('broyden', systems.h2(), BroydenMixer())
    assert not hasattr(run('cg', systems.h2(), None, eigensolver='cg').calc, 'hooks')
    GPAW('a.gpw', mixer=MixerDif(beta_m=0.5))
Path('result.json').write_text(json.dumps(found))
