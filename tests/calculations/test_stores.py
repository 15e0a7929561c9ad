"""Stores, workers and restarts never give the result of another calculation."""

import gzip
import json
import math
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gpaw
import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.constraints import FixedPlane, Hookean
from defaults import default
from gpaw import KohnShamConvergenceError, dft
from gpaw.convergence_criteria import Criterion, Forces
from gpaw.extensions.jellium import Jellium
from gpaw.external import ConstantElectricField
from gpaw.poisson import PoissonSolver
from gpaw.xc import XC
from launching import launch
from small_systems import attach, converge, pw

import gpaw_mixers as gm
from gpaw_mixers.cli import main
from gpaw_mixers.linalg import memory
from gpaw_mixers.search.equivalence import atom_images

DATA = Path(__file__).parents[1] / 'data'
SLOW = pytest.mark.slow
ATOMS, H2 = systems.h2()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compare(atoms=ATOMS, mixers='auto', **options):
    return gm.compare(atoms, mixers, progress=False, **H2 | options)


def search(atoms=ATOMS, **options):
    return gm.find_states(atoms, progress=False, **H2 | options)


def use_own_dataset():
    """Its reference energy is 0.1 hartree higher."""
    stock = next(path for folder in gpaw.setup_paths
                 if (path := Path(folder, 'H.LDA.gz')).exists())
    text = gzip.decompress(stock.read_bytes()).decode()
    head, tail = text.split('<ae_energy')
    value = tail.split('kinetic="')[1].split('"')[0]
    Path('own').mkdir()
    Path('own/H.LDA').write_text(
        f'{head}<ae_energy{tail.replace(value, str(float(value) + 0.1), 1)}')
    gpaw.setup_paths.insert(0, os.path.abspath('own'))


@pytest.fixture
def own_dataset():
    before = list(gpaw.setup_paths)
    yield use_own_dataset
    gpaw.setup_paths[:] = before


@SLOW
def test_the_users_dataset_reaches_workers_and_tells_stores_apart(own_dataset):
    (stock,) = compare(store='a.json')
    search(store='b.json')
    own_dataset()
    expected = systems.energy((ATOMS, H2), None)
    assert abs(expected - stock.energy) > 1
    assert compare(store='a.json', processes=1)[0].energy == pytest.approx(expected,
                                                                           abs=1e-4)
    assert search(processes=1)[0].energy == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match='its datasets differ'):
        search(store='b.json')


@SLOW
def test_ranks_with_their_own_communicators_get_their_own_results(tmp_path):
    Path('script.py').write_text("""
from gpaw.mpi import serial_comm, world
import gpaw_mixers as gm, small_systems as systems
atoms, parameters = systems.h2(communicator=serial_comm)
atoms.positions[0, 2] += 0.2 * world.rank
own = systems.energy((atoms, parameters), None)
for function, *mixers in (gm.find_states,), (gm.compare, 'auto'):
    for _ in range(2):
        found = function(atoms, *mixers, store=f'{world.rank}{mixers}', **parameters)
        assert abs(found[0].energy - own) < 1e-4
assert world.size == 2
""")
    launch('installed', ['-m', 'gpaw', 'python', 'script.py'], tmp_path, 2)


@SLOW
def test_a_worker_under_srun_starts_no_mpi(monkeypatch):
    for name, value in {'GPAW_MPI_BACKEND': 'cgpaw',
                        'SLURM_JOBID': '1', 'SLURM_JOB_ID': '1',
                        'SLURM_STEPID': '0', 'SLURM_STEP_ID': '0', 'SLURM_PROCID': '0',
                        'SLURM_NODELIST': 'localhost', 'PMIX_RANK': '0'}.items():
        monkeypatch.setenv(name, value)
    assert compare(processes=1)[0].energy == pytest.approx(default((ATOMS, H2)).energy,
                                                           abs=1e-4)


@pytest.mark.parametrize('line, file', [
    ('0::/slurm/job/step/task', 'slurm/job/memory.max'),
    ('7:memory:/slurm/job/step', 'memory/slurm/job/memory.limit_in_bytes'),
    ('0::/outside/the/container', 'memory.max')])
def test_the_memory_limit_of_an_enclosing_cgroup(line, file, monkeypatch):
    Path('cgroup').write_text(f'3:cpu:/other\n{line}\n')
    for name, text in {file: '123456\n', 'slurm/job/step/memory.max': 'max\n',
                       'cpu/other/memory.max': '1\n'}.items():
        Path('root', name).parent.mkdir(parents=True, exist_ok=True)
        Path('root', name).write_text(text)
    monkeypatch.setattr(memory, 'OWN_CGROUPS', Path('cgroup'))
    monkeypatch.setattr(memory, 'CGROUP_ROOT', Path('root'))
    assert memory.memory_limit() == 123456


def test_each_other_job_is_run_and_the_old_runs_stay(monkeypatch):
    Path('a.json').write_bytes((DATA / 'results-1.json').read_bytes())
    old, held = gm.Comparison.load('a.json').runs, ATOMS.copy()
    held.set_constraint(Hookean(0, 1, k=5, rt=0.5))
    for _ in range(2):
        grid, basis, spring = (
            compare(atoms, store='a.json', mode=mode)[0].energy for atoms, mode in
            [(ATOMS, dft.FD()), (ATOMS, dft.LCAO()), (held, dft.FD())])
        assert len(gm.Comparison.load('a.json')) == len(old) + 3
    assert basis > grid + 0.1 and spring > grid + 0.1
    for name in ('gpaw', 'gpaw_mixers.support.version'):
        monkeypatch.setattr(f'{name}.__version__', '26.11.99')
        assert '26.11.99' in compare(store='a.json', mode=dft.FD())[0].software
    stored = gm.Comparison.load('a.json').runs
    assert stored[:len(old)] == old and len(stored) == len(old) + 5


@pytest.mark.parametrize('system', [
    systems.h2(external=ConstantElectricField(0.3)),
    systems.polar_slab(mode='fd', h=0.35, legacy_gpaw=True),
    systems.h2(xc=XC('PBE'), legacy_gpaw=True)],
    ids=['field', 'dipole layer', 'functional'])
def test_each_job_gets_fresh_objects(system):
    atoms, parameters = system
    if 'poissonsolver' in parameters:
        parameters = parameters | {'poissonsolver': PoissonSolver(dipolelayer='xy')}
    first, second = compare(atoms, {'a': 'auto', 'b': 'auto'}, store='a.json',
                            **parameters)
    assert first.converged and first.energies == pytest.approx(second.energies)


def test_a_worker_gets_the_scripts_class_but_no_open_file():
    mixer = type('Own', (gm.Pulay,), {'__module__': '__main__'})()
    assert compare(mixers=[mixer], processes=1)[0].converged
    with open('log', 'w') as log:
        for options in ({'txt': log}, {'xc': XC('GGA_X_PBE+GGA_C_PBE')}):
            with pytest.raises(ValueError, match='use processes=0'):
                compare(processes=1, **options)


@SLOW
def test_two_searches_on_one_store_lose_no_run():
    atoms = Atoms('C', cell=[3.6, 3.7, 3.8], pbc=True)
    options = {'mode': pw(150), 'h': None, 'occupations': systems.SMEARED}
    with ThreadPoolExecutor(2) as threads:
        both = list(threads.map(lambda budget: search(
            atoms, store='a.json', processes=1, budget=budget, **options), [4, 1]))
    stored = gm.States.load('a.json')
    assert all(trial in stored.trials for each in both for trial in each.trials)
    assert [round(state.moment) for state in stored] == [2, 0]


def awkward_atoms():
    atoms = ATOMS.copy()
    atoms.set_constraint([FixedPlane(0, [1, 1, 0]), Hookean(0, 1, k=5, rt=0.5)])
    atoms.info['error'] = math.nan
    return atoms


@pytest.mark.parametrize('atoms, options', [
    (awkward_atoms(), {}), (ATOMS, {'convergence': {'eigenstates': math.inf}}),
    (ATOMS, {'convergence': {'forces': Forces(0.01)}}),
    (ATOMS, {'extensions': [Jellium(0.1)]})], ids=['atoms', 'inf', 'forces', 'jellium'])
def test_a_stored_search_resumes_and_restarts(atoms, options):
    first, again = (search(atoms, store='a.json', budget=1, **options) for _ in 'ab')
    assert again.trials == first.trials
    _, calc = gm.States.load('a.json')[0].restart()
    assert calc.results['energy'] == pytest.approx(first[0].energy, abs=1e-4)


def test_an_infinite_criterion_that_format_1_stored_as_null():
    document = json.loads((DATA / 'states-1.json').read_text())
    document['parameters']['convergence'] = {'eigenstates': None}
    Path('a.json').write_text(json.dumps(document))
    assert gm.States.load('a.json').parameters['convergence'] == {
        'eigenstates': math.inf}


def test_a_search_that_cannot_be_stored_is_refused_before_its_first_run():
    with pytest.raises(ValueError, match='cannot be stored'):
        search(store='a.json', txt='log', extensions=[type('Own', (Jellium,), {})(1)])
    assert os.listdir() == []


def test_a_file_keeps_its_permissions_and_infinity():
    trace, path = gm.Trace(tolerance=math.inf), Path('a.json')
    for mode in (0o600, 0o664):
        path.touch()
        path.chmod(mode)
        trace.save(path)
        assert stat.S_IMODE(path.stat().st_mode) == mode
    assert gm.Trace.load(path) == trace


@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('change', [{'xc': 'RPBE'}, {'gpts': (16, 16, 20)}], ids=str)
def test_restart_with_other_physics(change, legacy):
    converge((ATOMS, H2), None, legacy_gpaw=legacy).calc.write('a.gpw', mode='all')
    atoms, calc = gm.restart('a.gpw', gm.Auto(), legacy_gpaw=legacy, **change)
    expected = default((ATOMS, H2), legacy_gpaw=legacy, **change,
                       **{'h': None} if 'gpts' in change else {})
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-4)
    assert gm.get_trace(calc).mixer == 'Auto()'


@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('cap, converged', [(3, False), (50, True)])
def test_a_run_that_the_cap_ends_has_not_converged(cap, converged, legacy):
    options = {'convergence': {'maximum iterations': cap}, 'legacy_gpaw': legacy}
    atoms = converge((ATOMS, H2), gm.Auto(), txt='log', **options)
    atoms.calc.log.fd.flush()
    for diagnosis in map(gm.diagnose, (atoms, 'log')):
        assert diagnosis.trace.converged is converged
        assert diagnosis.causes == ['cap'] * (not converged)
    assert ('Not converged after 3' in Path('log').read_text()) != converged
    assert [run.converged for run in compare(ATOMS, ['auto', 'default'], **options)
            ] == [converged] * 2
    if not legacy:
        assert len(search(budget=1, **options)) == converged


def test_an_archive_that_is_cut_off_is_an_error(capsys):
    packed = gzip.compress((DATA / 'new-26.11.txt').read_bytes())
    Path('a.gz').write_bytes(packed[:-120])
    assert main(['diagnose', 'a.gz', '--check']) == 1
    assert 'cut off' in capsys.readouterr().err


@pytest.mark.parametrize('setups, basis', [({1: 'ghost'}, 'sz(dzp)'), ('ae', None)])
def test_atoms_without_partial_waves_in_a_new_cell(setups, basis):
    def strained(**ours):
        atoms = converge(systems.h2(setups=setups, basis=basis), **ours,
                         occupations=systems.SMEARED)
        atoms.set_cell(1.01 * atoms.cell, scale_atoms=True)
        return atoms.get_potential_energy()

    assert strained(mixer=gm.Auto(), eigensolver=gm.Adaptive()) == pytest.approx(
        strained(mixer=None), abs=1e-4)


class Never(Criterion):
    name, tablename, description = 'density', 'never', 'never'

    def __call__(self, context):
        return False, ''


def test_a_criterion_without_a_tolerance_and_the_eigensolver_in_the_log():
    atoms = attach((ATOMS, H2), gm.Auto(), eigensolver=gm.Adaptive(), maxiter=4,
                   convergence={'custom': Never()}, txt='log')
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    assert gm.diagnose('log').trace.eigensolver == {'name': 'adaptive'}


def test_no_setting_is_ignored_and_stored_ones_still_open():
    with pytest.raises(ValueError, match="metric_weight needs metric='long-wave'"):
        gm.Auto(metric_weight=50)
    stored = gm.Auto().to_json().replace('"metric_weight": 20.0', '"metric_weight": 50')
    assert gm.from_json(stored) == gm.Auto()
    assert gm.from_dict(gm.Auto().to_dict() | {'metric_weight': 50}) == gm.Auto()
    for setting in ({'spin': 'separate'}, {'quantity': 'potential'}):
        with pytest.raises(ValueError, match=f'cannot take {[*setting][0]}='):
            gm.solve(np.cos, [0.0], gm.Pulay(**setting))


@pytest.mark.parametrize('name, text', [
    ('a.xyz', '100000000\n\nH 0 0 0\nH 0 0 1\n'),
    ('a.xyz', '1\n200000\nH 0 0 0\n100000000\n\nH 0 0 1\n'),
    ('POSCAR', 'H\n1\n3 0 0\n0 3 0\n0 0 3\nH\n100000000\nCartesian\n0 0 0\n')])
def test_a_file_that_claims_too_many_atoms(name, text, capsys):
    Path(name).write_text(text)
    assert main(['compare', name]) == 1
    assert 'claims 100000000 atoms, and the limit is' in capsys.readouterr().err


def test_the_other_limits(capsys):
    with pytest.raises(ValueError, match='limit of a search is 1000 atoms'):
        search(ATOMS * 20)
    for function in (compare, search):
        with pytest.raises(ValueError, match='processes must be .* <= 1024'):
            function(processes=10**8, store='a.json')
    with pytest.raises(SystemExit):
        main(['benchmark', '-j', '100000000'])
    assert 'the limit is 1024' in capsys.readouterr().err and os.listdir() == []


@pytest.mark.parametrize('old_handling', '01')
def test_atoms_that_spglib_cannot_tell_apart(old_handling, monkeypatch):
    monkeypatch.setenv('SPGLIB_OLD_ERROR_HANDLING', old_handling)
    atoms = Atoms('H2', [(0, 0, 0), (0, 0, 0.1)], cell=[3, 3, 3], pbc=True)
    assert atom_images(atoms).tolist() == [[0, 1]]
