"""The random sweep: twenty fixed seeds, its judgement, and its command."""

import re
from dataclasses import asdict, replace

import numpy as np
import pytest
from defaults import remembered
from small_systems import misled_at_a_gap

from gpaw_mixers import Auto
from gpaw_mixers.adapter.calculator.results import Results, results_of
from gpaw_mixers.cli import main
from gpaw_mixers.sweep import judging
from gpaw_mixers.sweep.case import Case, draw
from gpaw_mixers.sweep.running import Outcome, ScriptJob

RUN = Results(10, -5.0, np.zeros((2, 3)), np.zeros(6),
              np.array([[0, 0, 1.0], [0, 0, -1]]),
              np.array([[[-1.0, 1.0]]]), np.array([[[True, False]]]))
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
    default = Outcome([Results(**{name: np.array(value) for name, value in run.items()})
                       for run in stored['runs']], stored['failure'], stored['steps'])
    ours = ScriptJob(case.script, ours=True).run()
    kinds = {remark.kind for remark in judging.judge(case, ours, default, Outcome)}
    assert ours.runs and kinds.isdisjoint(judging.FAULTS), case.script


@pytest.mark.parametrize('change, has_rivals, kinds', [
    ({}, False, []), ({'iterations': 15}, False, []),
    ({'levels': np.array([[[-1.0, 2.0]]])}, False, []),  # an empty band
    ({'iterations': 16}, False, [judging.LATE]),
    *(({name: getattr(RUN, name) + 0.01}, True, [judging.WRONG])
      for name in judging.MARGINS),
    ({'energy': np.nan}, True, [judging.WRONG]),
    ({'stress': np.empty(0)}, True, [judging.WRONG]),
    ({'energy': -5.1}, False, [judging.WRONG]),
    ({'energy': -5.1}, True, [judging.LOWER]),
    ({'energy': -5.1, 'moments': abs(RUN.moments)}, True, [judging.WRONG])])
def test_each_difference_is_seen(change, has_rivals, kinds):
    remarks = judging.judge(Case('', '', has_rivals, 1.0, RUN.moments),
                            Outcome([replace(RUN, **change)]), Outcome([RUN]),
                            lambda: Outcome([RUN]))
    assert [remark.kind for remark in remarks] == kinds


@pytest.mark.parametrize('change, kind', [
    ({'energy': -4.9}, judging.MISSED), ({'energy': -5.1}, judging.WRONG),
    ({'energy': -5.1, 'moments': abs(RUN.moments)}, judging.LEFT),
    ({'energy': -5.1, 'false_fermi_level': True}, judging.STRAYED)])
def test_gpaws_defaults_can_be_the_ones_that_err(change, kind):
    (remark,) = judging.judge(Case('', '', False, 1.0, RUN.moments), Outcome([RUN]),
                              Outcome([replace(RUN, **change)]), lambda: Outcome([RUN]))
    assert remark.kind == kind


@pytest.mark.parametrize('change, steps, kinds', [
    ({'energy': -5.003, 'iterations': 30}, 17, []), ({}, 18, [judging.LATE]),
    ({'energy': -4.99}, 10, [judging.WRONG])])
def test_a_relaxation_is_judged_by_its_minimum_and_its_steps(change, steps, kinds):
    remarks = judging.judge(Case('', '', False, 1.0, RUN.moments, relaxes=True),
                            Outcome([replace(RUN, **change)], steps=steps),
                            Outcome([RUN], steps=10), Outcome)
    assert [remark.kind for remark in remarks] == kinds


def test_moments_that_appear_have_left_the_start():
    paired = replace(RUN, moments=0 * RUN.moments)
    assert [judging.judge(Case('', '', True, 1.0, paired.moments), Outcome([ours]),
                          Outcome([default]), Outcome)[0].kind
            for ours, default in ((paired, RUN), (RUN, paired))] == [judging.LEFT,
                                                                     judging.WRONG]


@pytest.mark.parametrize('legacy', [False, True])
def test_a_false_fermi_level_is_seen(legacy):
    assert [results_of(misled_at_a_gap(mixer, {'name': 'marzari-vanderbilt'}, legacy)
                       ).false_fermi_level for mixer in (None, Auto())] == [True, False]


@pytest.mark.parametrize('ours, default, kind', [
    (1, 2, judging.FAILS), (2, 1, judging.RESCUED), (1, 1, judging.NO_REFERENCE)])
def test_who_has_failed(ours, default, kind):
    (remark,) = judging.judge(Case('', '', False, 1.0, RUN.moments), *(
        Outcome(runs * [RUN], 'unconverged' * (runs < 2)) for runs in (ours, default)),
        Outcome)
    assert (remark.kind, remark.run) == (kind, 2)


def test_the_cases_are_seeded_and_draw_from_everything():
    scripts = [draw(0, number).script for number in range(400)]
    assert scripts[7] == draw(0, 7).script != draw(1, 7).script
    for script in scripts:
        compile(script, 'case', 'exec')
    for words in ("'lcao'", "'fd'", 'HSE06', 'R2SCAN', 'GLLBSC', 'fixmagmom', "'soc'",
                  ':d,', 'charge=', 'tetrahedron', "'bands'", 'Jellium(', 'dipolelayer',
                  "'forces'", 'rattle', 'legacy_gpaw', '.change(', "restart('",
                  'fixed_density', 'positions[0] +=', '* atoms.cell', 'numbers)',
                  'follow_forces(', 'QuasiNewton(', 'FrechetCellFilter(', 'SJM('):
        assert any(words in script for script in scripts), words


@pytest.mark.slow
def test_the_command_prints_a_script_that_shows_a_fault(monkeypatch, capsys):
    monkeypatch.setattr(judging, 'SLOW', 0.1)
    assert main(['benchmark', 'sweep', '--seed', '5', '--count', '1', '-j', '1']) == 1
    output = capsys.readouterr().out
    assert 'Case 5.0, run 1: slow run' in output and draw(5, 0).script in output
    assert re.search(r'wrong result +0\nfailure +0\nslow run +1', output)


def test_a_second_look_leaves_the_folder_in_which_children_start(monkeypatch):
    looks, moves = [], []

    def judge(case, ours, default, from_random_states):
        looks.append(from_random_states())
        return []

    monkeypatch.setattr(judging, 'judge', judge)
    monkeypatch.setattr('os.chdir', moves.append)
    assert main(['benchmark', 'sweep', '--seed', '5', '--count', '1', '-j', '1']) == 0
    assert looks[0].runs and not moves


@pytest.mark.parametrize('arguments, message', [
    (['sweep', '--seed', '-1'], 'seed must be'), (['sweep', '-m', 'auto'], 'no other'),
    (['mgo', '--seed', '1'], 'belong to sweep'),
    (['sweep', '--count', '99999'], '10000')])
def test_bad_input(arguments, message, capsys):
    assert main(['benchmark', *arguments]) == 1
    assert message in capsys.readouterr().err
