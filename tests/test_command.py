"""The gpaw-mixers command, and compare."""

import gzip
import json
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import ase.io
import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import molecule
from gpaw import PW, Mixer
from launching import launch

import gpaw_mixers as gm
from gpaw_mixers.cli import main
from gpaw_mixers.comparison.job import Job, JobResult
from gpaw_mixers.comparison.parsing import parse_mixer, parse_parameters
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.mixers.catalogue import MIXERS
from gpaw_mixers.suites.benchmark import PROTOCOL
from gpaw_mixers.suites.systems import SYSTEMS

DATA = Path(__file__).parent / 'data'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    systems.silicon()[0].write('POSCAR')


@pytest.mark.parametrize('text, expected', [
    ('mode=pw,kpts=(4,4,1)', {'mode': 'pw', 'kpts': [4, 4, 1]}),
    ('kpts=4,4,1, xc=vdW-DF,', {'kpts': (4, 4, 1), 'xc': 'vdW-DF'}),
    ('kpts={density:3.5,gamma:True},basis=sz(dzp)',
     {'kpts': {'density': 3.5, 'gamma': True}, 'basis': 'sz(dzp)'}),
    ("setups={'Ni':':d,6.0'},charge=-1", {'setups': {'Ni': ':d,6.0'}, 'charge': -1}),
    ('hund=false,spinpol=off,symmetry=off,kpts={gamma:No}',
     {'hund': False, 'spinpol': False, 'symmetry': 'off', 'kpts': {'gamma': False}}),
    ('setups=:d,6.0,xc=PBE', {'setups': ':d,6.0', 'xc': 'PBE'}),
    ('setups={Ni:10:d,6.0,0;p,1,No::f,2}',
     {'setups': {'Ni': '10:d,6.0,0;p,1', 'No': ':f,2'}}),
    ('setups={Na:1,O:paw},convergence={density:inf,bands:CBM+1}',
     {'setups': {'Na': '1', 'O': 'paw'},
      'convergence': {'density': float('inf'), 'bands': 'CBM+1'}}),
    ('nbands=150%,h=2e-1', {'nbands': '150%', 'h': 0.2})])
def test_parameters(text, expected):
    assert parse_parameters(text) == expected


def test_the_short_name_of_davidson_and_a_numbered_dataset(capsys):
    Atoms('Na', cell=[3.5] * 3, pbc=True).write('na.xyz')
    assert main(['compare', 'na.xyz', '-m', 'auto', '-e', 'dav', '--json', 'a.json',
                 '-p',
                 'mode=PW(100),setups={Na:1},convergence={eigenstates:inf}']) == 0
    assert gm.Comparison.load('a.json')[0].energy == pytest.approx(systems.energy(
        (ase.io.read('na.xyz'), {'mode': PW(100), 'setups': {'Na': '1'}}), None),
                                                                   abs=1e-3)


@pytest.mark.parametrize('encoding', ['latin-1', 'utf-8'])
def test_an_angstrom_in_a_comment_does_no_harm_in_any_locale(encoding, tmp_path):
    Path('a.xyz').write_text('1\nLattice="4 0 0 0 4 0 0 0 4" in Å\nH 0 0 0\n', encoding)
    assert 'converged' in launch(
        'installed',
        ['-m', 'gpaw_mixers', 'compare', 'a.xyz', '-p', 'mode=PW(100)', '-m',
                      'auto'], tmp_path, LC_ALL='C', PYTHONUTF8='0',
        PYTHONCOERCECLOCALE='0')


@pytest.mark.parametrize('name', ['/dev/full', '/proc/a.json', 'a' * 245 + '.json'])
def test_a_failed_write_names_the_users_file(name):
    with pytest.raises(OSError) as error:
        gm.Trace().save(name)
    assert error.value.filename == name


def test_a_failed_lock_names_the_users_file(capsys):
    assert main(['compare', 'POSCAR', '-p', 'mode=PW(100)', '--json',
                 '/proc/a.json']) == 1
    assert 'error: /proc/a.json: ' in capsys.readouterr().err


def test_calls_are_limited_to_gpaws_and_ours():
    assert parse_parameters('mode=PW(400)')['mode'].ecut == PW(400).ecut
    assert parse_mixer('Mixer(0.05, 5, 50)') == Mixer(0.05, 5, 50)
    assert parse_mixer('{beta: 0.05}') == {'beta': 0.05}
    assert parse_mixer('{name: broyden2, beta: 0.5}') == gm.Broyden2(beta=0.5)
    assert parse_mixer('gr-pulay') == gm.GRPulay()
    assert parse_mixer('broyden2(5, sigma=0.1, preconditioner=Kerker(q=1))'
                       ) == gm.Broyden2(5, sigma=0.1, preconditioner=gm.Kerker(1))


@pytest.mark.parametrize('arguments, message', [
    (['diagnose', 'missing.txt'], 'missing.txt: No such file'),
    (['diagnose', 'empty'], 'empty is empty'),
    (['diagnose', 'noted.json'], 'noted.json is truncated or is not JSON'),
    (['diagnose', '.', '--plot', 'a.png'], 'name one file'),
    (['diagnose', 'POSCAR'], 'neither a GPAW text log nor a trace'),
    (['diagnose', str(DATA / 'results-1.json')], "but in 'gpaw-mixers results'"),
    (['diagnose', str(DATA / 'new-26.7.txt'), '--run', '3'], 'there are 2'),
    (['compare', 'missing.xyz'], 'missing.xyz: No such file'),
    (['compare', 'empty'], 'empty is empty'),
    (['compare', 'broken.xyz'], 'ASE cannot read broken.xyz'),
    (['compare', 'bare.xyz'], '--vacuum'),
    (['compare', 'bare.xyz', '--vacuum', '0'], 'a length above zero'),
    (['compare', 'POSCAR', '--vacuum', '4'], 'POSCAR has none'),
    (['compare', 'POSCAR', '-p', 'mode=pw,charge=1+1'],
     'expressions are not evaluated'),
    (['compare', 'POSCAR', '-p', 'mode=pw,occupations={width:0,1}'], 'a decimal point'),
    (['compare', 'POSCAR', '-p', 'mode=fd,h=0,2'], 'h takes one value, not 0,2'),
    (['compare', 'POSCAR', '-m', 'broyden3'], "unknown mixer 'broyden3'"),
    (['compare', 'POSCAR', '-m', 'pulay(beta=0)'], 'beta must be'),
    (['compare', 'POSCAR', '-p', 'mode=pw,kpt=2'], "did you mean 'kpts'"),
    (['compare', 'POSCAR', '-p', 'xc=PBE'], 'needs the parameter mode'),
    (['compare', 'POSCAR', '-p', 'mode=pw,kpts=(4,4'], "missing ')'"),
    (['compare', 'POSCAR', '-p', 'mode=pw,spinpol'], 'expected key=value'),
    (['compare', 'POSCAR', '-p', 'mode=open("made","w")'], "unknown call 'open'"),
    (['compare', 'POSCAR', '-p', 'mode=pw,h=1/5'], 'not evaluated'),
    (['compare', 'POSCAR', '-p', 'mode=pw,hund=nope'], 'must be true or false'),
    (['compare', 'POSCAR', '-p', 'h=' + '[' * 600 + ']' * 600], 'nested at most'),
    (['compare', 'POSCAR', '-p', 'h=' + '~' * 9000 + '1'], 'not evaluated'),
    (['states', 'POSCAR', '-p', 'mode=pw,budget=3'], "unknown GPAW parameter"),
    (['compare', 'POSCAR', '--json', 'POSCAR'], 'not JSON'),
    (['compare', 'POSCAR', '--json', 'no/out.json'], 'no folder'),
    (['compare', 'POSCAR', '--plot', 'out.doc'], 'use .png'),
    (['benchmark', 'si', '-e', 'adaptiv'], "did you mean 'adaptive'"),
    (['benchmark', 'silicon'], "unknown suite or system 'silicon'")])
def test_bad_input_gets_one_line(arguments, message, capsys):
    Path('empty').touch()
    Path('noted.json').write_text('# a note\n' + (DATA / 'trace-1.json').read_text())
    Path('broken.xyz').write_text('3\n\nH 0 0')
    molecule('H2').write('bare.xyz')
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_list_and_diagnose(capsys):
    assert main(['list']) == 0
    listing = capsys.readouterr().out
    assert all(f'{kind.__name__}(' in listing for kind in MIXERS)
    assert 'sigma=0.25' in listing and 'magnetic_step' in listing
    assert main(['diagnose', str(DATA / 'new-26.11.txt'), '--plot', 'a.png']) == 0
    assert '\n    mixer=Auto()' in capsys.readouterr().out
    assert Path('a.png').stat().st_size > 1000


def test_diagnose_many(capsys):
    log = (DATA / 'new-26.11.txt').read_text(encoding='utf-8')
    Path('runs/b').mkdir(parents=True)
    Path('runs/a\x1b[2J.txt').write_text(log, encoding='utf-8')
    Path('runs/notes.txt').write_text('gpaw is running')
    Path('runs/a.gpw').write_bytes(b'- of Ulm\0\0\0')
    assert main(['diagnose', 'runs', '--check']) == 0
    header, row = capsys.readouterr().out.splitlines()
    assert row.split()[:4] == ['runs/a\\x1b[2J.txt', 'converged', '2/2', '17']

    Path('runs/b/c.gz').write_bytes(gzip.compress(log[:log.index('|iter:  13')].replace(
        'iterations: 60', 'iterations: 12').encode()))
    assert [main(['diagnose', 'runs', *flag]) for flag in ([], ['--check'])] == [0, 1]
    capsys.readouterr()
    assert main(['diagnose', 'missing', 'runs', '--json']) == 1
    files = json.loads(capsys.readouterr().out)['files']
    assert [(each['status'], each['failed']) for each in files] == [
        ('unreadable', True), ('converged', False), ('unconverged', True)]
    assert files[2]['findings'][0]['paste'].startswith('maxiter=')


def test_a_packed_pipe_and_a_latin_1_terminal():
    log = (DATA / 'new-26.11.txt').read_bytes().replace(
        b'MSR1-Mixer', 'gpaw-mixers: Mμ(\x07)'.encode())
    output = subprocess.check_output(
        [sys.executable, '-m', 'gpaw_mixers', 'diagnose', '-'],
        input=gzip.compress(log), env={**os.environ, 'PYTHONIOENCODING': 'latin-1'})
    assert b'17 iterations with M?(\\x07)' in output


@pytest.mark.slow
def test_compare_the_users_settings_and_eigensolvers_beside_a_queue_py():
    systems.h2()[0].write('a.xyz')
    Path('a.xyz').write_bytes(b'\xef\xbb\xbf' + Path('a.xyz').read_bytes())
    Path('queue.py').write_text('raise SystemExit(5)')
    table = subprocess.check_output(
        [sys.executable, '-m', 'gpaw_mixers', 'compare', 'a.xyz', '-p', 'mode=fd,h=0.3',
         '-m', 'Mixer(0.25,5,1)', '-e', 'adaptive', '-e', 'default'], text=True)
    assert table.count(' converged') == 2 and 'Mixer(0.25,5,1) + adaptive' in table
    assert 'sum of |moments|' in table


class Instant:
    def __init__(self, name):
        self.fingerprint = name

    def run(self):
        return JobResult('H2', self.fingerprint, 'converged',
                         fingerprint=self.fingerprint)


def test_two_commands_on_one_file_lose_no_run():
    def command(letter):
        Runner('a.json', progress=False)([Instant(f'{letter}{n}') for n in range(40)])

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(command, 'abc'))
    assert len(gm.Comparison.load('a.json')) == 120
    assert sorted(os.listdir()) == ['POSCAR', 'a.json']


COMPARE = ['compare', 'POSCAR', '-p', 'mode=PW(150),kpts=(2,2,2),maxiter=30',
           '--json', 'out.json', '--plot', 'out.png']


@pytest.mark.slow
def test_compare_goes_on_after_failures(capsys):
    assert main([*COMPARE, '-m', 'pulay(history=100000000)', '-m', 'linear(0.01)',
                 '-m', 'auto', '-m', 'default', '-j', '2']) == 0
    table = capsys.readouterr().out
    assert 'MemoryError' in table and 'unconverged' in table
    runs = gm.Comparison.load('out.json')
    assert runs['auto'].energy == pytest.approx(runs['default'].energy, abs=1e-4)
    assert runs['auto'].iterations == systems.iterations(
        systems.converge(systems.silicon(), gm.Auto()))
    assert Path('out.png').stat().st_size > 1000


@pytest.mark.slow
@pytest.mark.parametrize('how', [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_compare_keeps_its_runs_and_resumes(how):
    arguments = [*COMPARE, '-m', 'auto', '-m', 'linear(0.01)', '-m', 'linear(0.02)']
    process = subprocess.Popen([sys.executable, '-m', 'gpaw_mixers', *arguments])
    while not (Path('out.json').exists() and len(gm.Comparison.load('out.json'))):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(how)
    assert process.wait() != 0
    kept = gm.Comparison.load('out.json')
    assert sorted(os.listdir()) == ['POSCAR', 'out.json'] and len(kept) < 3
    assert main(arguments) == 0
    assert gm.Comparison.load('out.json').runs[:len(kept)] == kept.runs
    assert len(gm.Comparison.load('out.json')) == 3


@dataclass(frozen=True, repr=False)
class Crashing(gm.Mixer):
    def method(self, history):
        os._exit(7)


def test_a_crash_costs_one_run():
    atoms, parameters = systems.h2()
    crashed, fine = gm.compare(atoms, [Crashing(), 'auto'], processes=1, **parameters)
    assert crashed.status == 'failed' and 'died' in crashed.message
    assert fine.converged and atoms.calc is None


@pytest.mark.slow
def test_different_states_are_flagged_and_labels_stay_text():
    atoms, parameters = systems.iron(moment=0.15)
    result = gm.compare(atoms, {'<b>$\\x$': gm.Pulay(), 'auto': 'auto'}, **parameters)
    assert 'DIFFERENT STATE' in str(result).splitlines()[1]
    assert 'DIFFERENT' not in str(result).splitlines()[2]
    assert '<b>' not in result._repr_html_()


def test_compare_counts_the_legacy_calculators_iterations():
    atoms, parameters = systems.h2(eigensolver='cg', convergence={'density': 1e-6})
    (run,) = gm.compare(atoms, 'auto', **parameters)
    assert run.iterations == systems.iterations(
        systems.converge((atoms, parameters), gm.Auto()))


def test_a_stored_run_is_reused_for_the_same_job_only(monkeypatch):
    started = []

    def run(job):
        started.append(job)
        return JobResult(job.name, job.label, 'converged', fingerprint=job.fingerprint)

    monkeypatch.setattr(Job, 'run', run)
    atoms = systems.h2()[0]
    for cutoff, shift in [(200, 0), (200, 0), (300, 0), (300, 0.1)]:
        atoms.positions[0] += shift
        gm.compare(atoms, 'auto', store='a.json', mode=PW(cutoff))
    assert len(started) == len(gm.Comparison.load('a.json')) == 3


# Auto's counts, with one iteration to spare
LIMITS = {'mgo': 9, 'fe': 11, 'al_long': 9, 'o2': 11, 'na_on_al_dipole': 12,
          'lif_long': 11, 'relax_h2o': 10}


@pytest.mark.slow
@pytest.mark.parametrize('name', LIMITS)
def test_auto_keeps_its_gain(name):
    system = SYSTEMS[name]()
    system = replace(system, parameters=system.parameters | PROTOCOL)
    run = Job(name, system, 'auto', gm.Auto()).run()
    assert run.converged and run.iterations <= LIMITS[name]


@pytest.mark.slow
def test_the_benchmark_varies_the_eigensolver(capsys):
    assert main(['benchmark', 'mgo', '-e', 'adaptive', '-e', 'default', '-j', '1']) == 0
    runs = gm.Comparison.load('benchmark-results/results.json')
    assert sorted(run.mixer for run in runs) == ['auto', 'auto + adaptive', 'default']
    assert runs['auto + adaptive'].residuals != runs['auto'].residuals
    assert runs['auto + adaptive'].energy == pytest.approx(runs['default'].energy,
                                                           abs=1e-4)
    assert runs['auto'].iterations < runs['default'].iterations
    assert capsys.readouterr().out.count('1 of 1') == 3
    assert {'table.md', 'iterations.png'} < set(os.listdir('benchmark-results'))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_auto_converges_a_heusler_alloy_to_its_stable_state():
    system = SYSTEMS['fe2crga']()
    (run,) = gm.compare(system.atoms, 'auto', maxiter=55, **system.parameters)
    assert run.converged and run.energy == pytest.approx(-29.814, abs=0.005)


# By the first cell of a row: our counts, and in brackets those of the paper
@pytest.mark.slow
@pytest.mark.parametrize('name, expected', [
    ('bowler-gillan', {'Si': '6 (9) | 7 (7) | 7 | 8 | 5'}),
    ('dederichs-zeller', {'Mn in Cu | Chebyshev': '81', 'Stoner | Aitken': '5'}),
    pytest.param('baarman', {
        'CH4 | 0.25': '11 (20) | 14 (39) | 11 (19) | 15 (27) | 12 | 12'},
        marks=pytest.mark.exhaustive),
    pytest.param('sawamura', {'Srivastava': '34 (27)', 'SSBNS': '34 (24)',
                              'MSBNS(2)': '28 (17)'}, marks=pytest.mark.exhaustive)])
def test_reproduce(name, expected):
    assert main(['reproduce', name, '--quick', '-j', '1', '-o', 'out']) == 0
    table = Path('out/table.md').read_text(encoding='utf-8')
    for label, cells in expected.items():
        row = table.partition(f'| {label} | ')[2].partition('\n')[0]
        for found, cell in zip(row.split(' | '), cells.split(' | '), strict=False):
            (count, *paper), (ours, *theirs) = found.strip(' |').split(), cell.split()
            assert int(count) == pytest.approx(int(ours), abs=1, rel=0.1), label
            assert paper == theirs
    assert list(Path('out').glob('*.png'))
    runs = gm.Comparison.load('out/results.json')
    assert all(run.status != 'failed' for run in runs)
    if name == 'dederichs-zeller':  # its quick part is the models alone
        rows = re.findall(r'\| Auto \| (\w+)', Path('out/table.md').read_text('utf-8'))
        assert (np.array(rows, int) < [10, 10, 13, 10, 25]).all()
    else:
        assert sum(run.converged for run in runs) > 0.7 * len(runs)
    for system in {run.system for run in runs}:
        energies = [run.energy for run in runs
                    if run.system == system and run.converged]
        assert max(energies) - min(energies) < 0.01, system
