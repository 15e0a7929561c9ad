"""Run under any GPAW version, on any number of ranks; write what came out."""

import json
import re
import sys
from itertools import cycle
from pathlib import Path

import gpaw
import numpy as np
import quick_gpaw  # noqa: F401
import small_systems as systems
from ase import Atoms
from ase.build import molecule
from ase.optimize import BFGS
from defaults import remembered
from gpaw import GPAW
from gpaw.mpi import world
from small_systems import converge, iterations

import gpaw_mixers as gm
from gpaw_mixers.cli import main


def outcome(atoms):
    return {'energy': atoms.get_potential_energy(), 'iterations': iterations(atoms)}


def plain_outcome(system, mixer, **parameters):
    return outcome(converge(system, mixer, **parameters))


def over(axis):
    return {'parallel': {axis: world.size}, 'convergence': {'density': 1e-4}}


def split_runs(systems_and_splits, run):
    """By name. On one rank all splits of a system are the same run."""
    results = {}
    for name, (system, splits) in systems_and_splits.items():
        for split in splits.split():
            same = world.size == 1 and results.get(f'{name}, {splits.split()[0]}')
            results[f'{name}, {split}'] = same or run(system, {split: world.size})
    return results


def changing_ranks(mixer):
    """Both atoms start on one rank; then one crosses to the other."""
    atoms, parameters = systems.hydroxyl(symmetry='off')
    atoms.symbols[0] = 'F'  # OH's hole turns freely, so its counts are chaotic
    atoms.center(vacuum=3.0, axis=2)
    atoms.positions[:, 2] += atoms.cell[2, 2] / 2 - 0.03 - atoms.positions[0, 2]
    atoms = converge((atoms, parameters), mixer,
                     parallel={'domain': (1, 1, world.size)})
    for _ in range(2):
        atoms.positions[0, 2] += 0.04
        atoms.get_potential_energy()
    return atoms


def nan_on_the_last_rank():
    calc = converge(systems.silicon(), gm.Auto()).calc
    new = hasattr(calc, 'hooks')
    density = calc.dft.density if new else calc.density

    def poison_and_mix():
        grid = density.nt_sR.data if new else density.nt_xG
        if world.rank == world.size - 1:
            grid[0, 0, 0, 0] = np.nan
        if new:
            calc.dft.scf_loop.mixer.mix(density)
        else:
            density.mix(0.0)

    try:
        if new:
            poison_and_mix()
        else:
            calc.attach(poison_and_mix)
            calc.call_observers(1)
    except FloatingPointError:
        return int(world.sum_scalar(1))
    return 0


def parallel_cases():
    def iron(**parameters):
        return systems.iron(kpts=(2, 2, 2), **parameters)

    cases = {
        'domain': lambda m: converge(systems.polar_slab(mode='fd', h=0.3), m,
                                     **over('domain')),
        'domain, pw': lambda m: converge(iron(), m, **over('domain')),
        'k-points': lambda m: converge(iron(), m, **over('kpt')),
        # The default eigensolver's own steps change with the split of the bands.
        'bands': lambda m: converge(iron(nbands=12, eigensolver='dav'), m,
                                    **over('band')),
        'lcao': lambda m: converge(iron(mode='lcao', basis='dzp', h=0.2), m,
                                   **over('kpt')),
        'a rank without atoms': changing_ranks}
    # An older GPAW differs in its adapter alone, of which Auto uses the most.
    newest = gpaw.__version__ not in ('25.7.0', '26.7.0')
    in_turn = cycle([gm.Broyden2(), gm.MSBNS(preconditioner='kerker'), gm.GRPulay(),
                     gm.MSBNS(preconditioner='kerker'), gm.Pulay()])
    results = {f'{name}, {type(mixer).__name__}': outcome(run(mixer))
               for name, run in cases.items()
               for mixer in (gm.Auto(), next(in_turn))[:1 + newest]}
    if hasattr(GPAW(mode='pw', txt=None), 'hooks'):
        results['potential'] = outcome(converge(
            systems.iron(), gm.Pulay(quantity='potential'), **over('kpt')))
    return {'runs': results, 'ranks that saw the NaN': nan_on_the_last_rank()}


def adaptive_cases():
    """Every split of the work, with shares that are uneven or empty."""
    def run(system, parallel):
        return outcome(converge(system, gm.Auto(), eigensolver=gm.Adaptive(),
                                parallel=parallel))

    triplet = molecule('H2', vacuum=1.6, magmoms=[1, 1]), {
        'mode': systems.pw(150), 'occupations': {**systems.SMEARED, 'fixmagmom': True}}
    return split_runs({
        'pw, real': (systems.water(mode=systems.pw(250), h=None, nbands=7),
                     'domain band'),
        'pw': (systems.iron(nbands=11), 'domain kpt band'),
        'spinors': (systems.tilted_iron(), 'domain'),  # GPAW cannot split their bands
        'fd': (systems.polar_slab(mode='fd', h=0.3), 'domain'),
        'fd, spin': (systems.hydroxyl(), 'domain'),
        'fd, real': (systems.water(nbands=7), 'band'),
        'a missed level': (triplet, 'domain band')}, run)


def hybrid_cases():
    """Three k-points and seven bands, so that the shares are uneven."""
    def run(system, parallel):
        atoms = converge(system, gm.Auto(), eigensolver=gm.Adaptive(), xc='PBE0',
                         parallel=parallel)
        return outcome(atoms)

    crystal = systems.shaken(systems.silicon(mode=systems.pw(120), kpts=(5, 1, 1),
                                             nbands=7))
    triplet = molecule('CH2_s3B1d', vacuum=1.8), {'mode': systems.pw(200), 'nbands': 7}
    hole = molecule('O', vacuum=1.8), {'mode': systems.pw(200),
                                       'occupations': systems.SMEARED}
    return split_runs({'complex': (crystal, 'kpt band domain'),
                       'real': (triplet, 'kpt band domain'),
                       'shared hole': (hole, 'kpt band domain')}, run)


def path_cases():
    """The grid changes, an atom wraps, and atoms change rank."""
    def path(strain, **parameters):
        return strain, systems.shaken(systems.silicon(
            kpts=(4, 1, 1), symmetry={'point_group': False},
            **{'mode': systems.pw(170), **parameters}))

    def run(case, parallel):
        return systems.follow(converge(case[1], gm.Auto(), eigensolver=gm.Adaptive(),
                                       parallel=parallel), case[0])

    return split_runs({'pw': (path(0.012, nbands=7), 'domain kpt band'),
                       'pw, one cell': (path(0), 'domain'),
                       'fd': (path(0.012, mode='fd', h=0.23), 'domain'),
                       'fd, one cell': (path(0, mode='fd', h=0.3), 'domain')}, run)


def restart_cases():
    """The file is read on another split of the work than it was written on."""
    def run(system, split, **change):
        converge(system, gm.Auto()).calc.write('a.gpw')
        return outcome(gm.restart('a.gpw', parallel={split: world.size}, **change)[0])

    return {'pw, domains': run(systems.iron(), 'domain', mode=systems.pw(400)),
            'pw, k-points': run(systems.iron(), 'kpt', kpts=(4, 4, 4), xc='RPBE'),
            'fd, domains': run(systems.water(), 'domain', h=0.2),
            'a hybrid, bands': run(systems.silicon(xc='PBE', kpts=systems.CENTRED),
                                   'band', xc='HSE06')}


def state_cases():
    atoms, parameters = systems.cubic_oxide(parallel={'domain': world.size})
    states = gm.find_states(atoms, budget=3, store=f'{world.size}.json', **parameters)
    orders = gm.order_energies(Atoms('H', cell=[3, 3.4, 3.6], pbc=True) * (2, 1, 1),
                               store=f'orders-{world.size}.json', mode=systems.pw(150),
                               kpts=(4, 1, 1), occupations=systems.SMEARED)
    return [*(state.energy for state in (*states, *orders)),
            states[0].restart()[0].get_potential_energy()]


def version_cases():
    results = {}
    for name, system in {'fd': systems.hydroxyl(), 'pw': systems.iron(),
                         'lcao': systems.slab(mode='lcao', basis='sz(dzp)', h=0.3),
                         'legacy': systems.silicon(eigensolver='cg')}.items():
        results[name] = [remembered(plain_outcome, system, None), *(
            plain_outcome(system, mixer) for mixer in (gm.Auto(), gm.Broyden2()))]
    results['a new cell'] = []
    for mixer in (None, gm.Auto(), gm.Broyden2()):
        atoms = converge(systems.silicon(), mixer)
        atoms.set_cell(1.01 * atoms.cell, scale_atoms=True)
        results['a new cell'].append(outcome(atoms))
    atoms = converge(systems.h2(symmetry='off'), gm.Auto(), eigensolver=gm.Adaptive(),
                     txt='a.txt')
    atoms.calc.log.fd.flush()
    assert re.search('does not serve|does its own eigensolver',
                     Path('a.txt').read_text())
    converge(systems.h2(mode='lcao'), gm.Auto(), eigensolver=gm.Adaptive())
    atoms.calc.write('a.gpw')
    GPAW('a.gpw', txt=None)
    atoms, calc = gm.restart('a.gpw', gm.MSBNS(), maxiter=77,
                             convergence={'density': 1e-5})
    atoms.positions[0, 2] += 0.02
    atoms.get_potential_energy()
    assert (gm.get_trace(calc).maxiter, gm.get_trace(calc).tolerance) == (77, 1e-5)
    mixers = [gm.get_trace(calc).mixer]
    atoms.calc = calc.new(txt=None)
    atoms.get_potential_energy()
    return {'runs': results, 'mixers': [*mixers, gm.get_trace(atoms).mixer]}


def old_mixer_cases():
    """GPAW 25.7's own mixers, each beside its translation."""
    import gpaw.mixer

    # OH's hole turns freely, so its counts would be chaotic.
    methyl = molecule('CH3', vacuum=2.2), systems.hydroxyl()[1]
    results = {}
    for name, system, settings in [
            ('Mixer', systems.water(), {'beta': 0.25, 'nmaxold': 3, 'weight': 1}),
            ('Mixer', systems.slab(), {}),
            ('Mixer', methyl, {'beta': 0.1, 'nmaxold': 5, 'weight': 50}),
            ('MixerSum', systems.iron(), {'beta': 0.1}),
            ('MixerSum2', systems.iron(), {'beta': 0.1}),
            ('MixerDif', systems.iron(), {'beta': 0.1, 'beta_m': 0.5}),
            ('MixerFull', systems.iron(), {'beta': 0.1}),
            ('FFTMixer', systems.slab(), {'beta': 0.2, 'weight': 20}),
            ('BroydenMixer', systems.silicon(), {'beta': 0.3, 'nmaxold': 6})]:
        loose = {'convergence': {'density': 1e-4}}
        results[f'{name} {system[0].symbols}'] = [
            remembered(plain_outcome, system, getattr(gpaw.mixer, name)(**settings),
                       **loose),
            plain_outcome(system, gm.from_gpaw(name, **settings), **loose)]
    return results


def file_cases():
    seen = []
    for mixer in (gm.Auto(), gm.Pulay()):
        gm.get_trace(converge(systems.h2(), mixer)).save('trace.json')
        seen.append(gm.diagnose('trace.json').trace.mixer == repr(mixer))
    if world.rank == 0:
        gm.Trace.load('trace.json').save('alone.json')
        systems.silicon()[0].write('POSCAR', parallel=False)
    world.barrier()
    failed = main(['compare', 'POSCAR', '--json', 'missing/out.json'])
    return {'found': world.sum_scalar(sum(seen)), 'exited': world.sum_scalar(failed)}


def pure_python_cases():
    messages = []
    for dtype in ('double', 'single'):
        try:
            converge(systems.silicon(mode={**systems.pw(150), 'dtype': dtype}),
                     gm.Auto(), random=True)
        except ValueError as error:
            messages.append(str(error))
    return messages


def gpu_cases():
    return [outcome(converge(systems.iron(nbands=12), gm.Auto(),
                             eigensolver=gm.Adaptive() if gpu else 'ppcg',
                             parallel={'gpu': gpu}))
            for gpu in (False, True)]


def meta_gga_gpu_cases():
    return [outcome(converge(systems.silicon(xc='TPSS'), gm.Auto(), eigensolver='ppcg',
                             parallel={'gpu': gpu}))
            for gpu in (False, True)]


def following_gpu_cases():
    """Why ``follow_forces`` refuses each way to choose the device, or ''."""
    reasons = []
    for parallel in ({}, {'gpu': True}, {'gpu': False}):
        atoms = systems.attach(systems.iron(parallel=parallel), gm.Auto())
        try:
            gm.follow_forces(BFGS(atoms, logfile=None))
            reasons.append('')
        except ValueError as error:
            reasons.append(str(error))
    return reasons


if __name__ == '__main__':
    result = globals()[f'{sys.argv[1]}_cases']()
    if world.rank == 0:
        with open('result.json', 'w') as file:
            json.dump(result, file)
