"""The random sweep: twenty fixed seeds, its judgement, and its command."""

import re
from dataclasses import asdict, replace

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator
from defaults import remembered

from gpaw_mixers.cli import main
from gpaw_mixers.seam.results import Results
from gpaw_mixers.sweep import judging, running
from gpaw_mixers.sweep.case import Case, draw, symmetries_of
from gpaw_mixers.sweep.relaxations import false_frame
from gpaw_mixers.sweep.running import Outcome, Run, ScriptJob
from gpaw_mixers.verification.report import MARGINS, Verification

RESULTS = Results(10, np.array(-5.0), np.array(-5.0), np.zeros((2, 3)), np.zeros(6),
                  np.array([[0, 0, 1.0], [0, 0, -1]]), np.zeros(3), np.array(4.0),
                  np.array([[[-1.0, 1.0]]]), np.array([[[True, False]]]))
PARALLEL = abs(RESULTS.moments)
# Quick cases that GPAW's defaults converge, with each mode and most sequels
FIXED = [(1, number) for number in (
    0, 1, 3, 6, 7, 8, 9, 10, 12, 15, 16, 18, 19, 20, 22, 23, 24, 26, 27, 33)]


def gpaws_outcome(script):
    return asdict(ScriptJob(script, ours=False).run())


@pytest.mark.slow
@pytest.mark.parametrize('seed, number', FIXED)
def test_a_fixed_seed_shows_no_fault(seed, number):
    case = draw(seed, number)
    stored = remembered(gpaws_outcome, case.script)
    default = Outcome([Run(Results(**{name: np.array(value) for name, value
                                      in run['results'].items()}), run['symmetries'])
                       for run in stored['runs']], stored['failure'], stored['steps'])
    ours = ScriptJob(case.script, ours=True).run()
    kinds = {remark.kind for remark in judging.judge(case, ours, default)}
    assert ours.runs and kinds.isdisjoint(judging.FAULTS), case.script


def outcome(runs=1, failure='', steps=0, symmetries=2, unconfirmed='', **changes):
    return Outcome(runs * [Run(replace(RESULTS, **changes), symmetries, unconfirmed)],
                   failure, steps)


def kinds(ours, default, moments=RESULTS.moments, symmetries=2, relaxes=False):
    return [remark.kind for remark in judging.judge(
        Case('', '', 1.0, moments, symmetries, relaxes), ours, default)]


@pytest.mark.parametrize('change, expected', [
    ({}, []), ({'iterations': 15}, []),
    ({'levels': np.array([[[-1.0, 2.0]]])}, []),  # an empty band
    ({'iterations': 16}, [judging.LATE]),
    *(({name: getattr(RESULTS, name) + 0.02}, [judging.AS_LOW])
      for name in MARGINS if name != 'free_energy'),
    ({'free_energy': -4.99, 'energy': -5.1}, [judging.HIGHER]),
    ({'free_energy': -5.1, 'energy': -4.99}, [judging.LOWER]),
    ({'stress': np.empty(0)}, [judging.UNCONFIRMED]),
    ({'unconfirmed': 'the report'}, [judging.UNCONFIRMED]),
    ({'free_energy': -5.1, 'moments': PARALLEL}, [judging.LOST]),
    ({'free_energy': -5.1, 'symmetries': 1}, [judging.LOST])])
def test_each_difference_is_seen(change, expected):
    assert kinds(outcome(**change), outcome()) == expected


@pytest.mark.parametrize('default', [
    outcome(), outcome(0, 'unconverged'), outcome(free_energy=-5.1, moments=PARALLEL)])
@pytest.mark.parametrize('ours, kind', [
    (outcome(energy=np.nan), judging.UNCONFIRMED),
    (outcome(unconfirmed='the report'), judging.UNCONFIRMED),
    (outcome(0, 'TypeError: a slip'), judging.RAISED)])
def test_nothing_that_the_default_does_excuses_these(ours, kind, default):
    assert kinds(ours, default)[0] == kind


@pytest.mark.parametrize('change', [{'moments': PARALLEL}, {'symmetries': 1}])
def test_a_higher_state_is_right_if_only_it_keeps_the_start(change):
    assert kinds(outcome(), outcome(free_energy=-5.1, **change)) == [judging.LEFT]


def test_a_symmetry_that_the_start_lacks_need_not_be_reached():
    assert kinds(outcome(free_energy=-5.1, symmetries=1), outcome(),
                 symmetries=1) == [judging.LOWER]


def test_a_small_seed_that_grows_belongs_to_the_order():
    start, end = np.outer([1, 3], [0, 0, 1]), np.outer([3.9, 0.6], [0, 0, 1])
    assert kinds(outcome(free_energy=-6, moments=end * [[1], [-1]]),
                 outcome(moments=end), start) == [judging.LOST]


def test_unequal_moments_halve_the_symmetry():
    iron = bulk('Fe', cubic=True)
    assert [symmetries_of(iron, np.outer(sizes, [0, 0, 1]), 0.02, 0.05)
            for sizes in ([2.3, -2.29], [2.37, -2.06])] == [96, 48]


@pytest.mark.parametrize('change, steps, expected', [
    ({'free_energy': -5.003, 'iterations': 30}, 17, []), ({}, 18, [judging.LATE]),
    ({'free_energy': -4.99}, 10, [judging.HIGHER])])
def test_a_relaxation_is_judged_by_its_minimum_and_its_steps(change, steps, expected):
    assert kinds(outcome(steps=steps, **change), outcome(steps=10),
                 relaxes=True) == expected


def test_moments_that_appear_have_left_the_start():
    paired = outcome(moments=0 * PARALLEL)
    assert [kinds(ours, default, 0 * PARALLEL) for ours, default
            in ((paired, outcome()), (outcome(), paired))] == [[judging.LEFT],
                                                               [judging.LOST]]


@pytest.mark.parametrize('ours, default, kind', [
    (outcome(1, 'unconverged'), outcome(2), judging.FAILS),
    (outcome(2), outcome(1, 'unconverged'), judging.RESCUED),
    (outcome(1, 'unconverged'), outcome(1, 'unconverged'), judging.NO_REFERENCE),
    (outcome(1, 'IndexError: 1'), outcome(1, 'IndexError: 2'), judging.NO_REFERENCE)])
def test_who_has_failed(ours, default, kind):
    (remark,) = judging.judge(Case('', '', 1.0, RESULTS.moments, 2), ours, default)
    assert (remark.kind, remark.run) == (kind, 2)


@pytest.mark.slow
def test_a_run_brings_the_report_that_has_not_confirmed_it(monkeypatch):
    monkeypatch.setattr(running, 'verify', lambda atoms: Verification((), 0))
    assert 'NOT confirm' in ScriptJob(draw(5, 0).script, True).run().runs[0].unconfirmed


@pytest.mark.slow
def test_a_stored_frame_must_be_exact_or_within_its_mark():
    def remark(force=0.0, energy=0.0, **info):
        atoms = bulk('Cu') * 2
        atoms.calc, frame = EMT(), atoms.copy()
        frame.info, frame.calc = info, SinglePointCalculator(
            frame, energy=atoms.get_potential_energy() + energy,
            forces=atoms.get_forces() + [force, 0, 0])
        return false_frame(atoms, [frame])

    assert not remark() and not remark(0.03, 0.1, loose=True, force_error=0.02)
    assert remark(force=0.01) and remark(energy=0.01)
    assert remark(0.05, loose=True, force_error=0.02)


def test_all_passes_of_a_potentiostat_count():
    script = """
from ase.build import fcc111
from gpaw import GPAW
from gpaw.extensions.electrochemistry import SJM

def runs():
    atoms = fcc111('Al', (1, 1, 2), vacuum=4)
    atoms.cell[2, 2] += 6
    atoms.calc = GPAW(mode={'name': 'pw', 'ecut': 120}, kpts=(2, 2, 1), txt=None,
                      extensions=[SJM({'target_potential': 3.5})])
    yield atoms
    raise ValueError(atoms.calc.get_number_of_iterations())
"""
    found = ScriptJob(script, ours=False).run()
    assert found.runs[0].results.iterations > 2 * int(found.failure.split()[-1])


def test_the_cases_are_seeded_and_draw_from_everything():
    scripts = [draw(0, number).script for number in range(400)]
    assert scripts[7] == draw(0, 7).script != draw(1, 7).script
    for script in scripts:
        compile(script, 'case', 'exec')
    for words in ("'lcao'", "'fd'", 'HSE06', 'R2SCAN', 'GLLBSC', 'fixmagmom', "'soc'",
                  ':d,', 'charge=', 'tetrahedron', "'bands'", 'Jellium(', 'dipolelayer',
                  "'forces'", 'rattle', 'legacy_gpaw', '.change(', "restart('",
                  'fixed_density', 'positions[0] +=', '* atoms.cell', 'numbers)',
                  'follow_forces(', 'QuasiNewton(', 'FrechetCellFilter(', 'SJM(',
                  'Trajectory(', 'connect(', '.irun(', 'suppress('):
        assert any(words in script for script in scripts), words


@pytest.mark.slow
def test_the_command_prints_a_script_that_shows_a_fault(monkeypatch, capsys):
    monkeypatch.setattr(judging, 'SLOW', 0.1)
    assert main(['benchmark', 'sweep', '--seed', '5', '--count', '1', '-j', '1']) == 1
    output = capsys.readouterr().out
    assert 'Case 5.0, run 1: slow run' in output and draw(5, 0).script in output
    assert re.search(r'unconfirmed result +0\n(.* 0\n){4}slow run +1', output)


@pytest.mark.parametrize('arguments, message', [
    (['sweep', '--seed', '-1'], 'seed must be'), (['sweep', '-m', 'auto'], 'no other'),
    (['mgo', '--seed', '1'], 'belong to sweep'),
    (['sweep', '--count', '99999'], '10000')])
def test_bad_input(arguments, message, capsys):
    assert main(['benchmark', *arguments]) == 1
    assert message in capsys.readouterr().err
