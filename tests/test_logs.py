"""The reader of GPAW's text logs, and the verdicts on what it reads."""

import bz2
import gzip
import json
import lzma
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gpaw_mixers as gm
from gpaw_mixers.diagnostics import diagnosing, logs
from gpaw_mixers.support import reading
from gpaw_mixers.system.record import Step

DATA = Path(__file__).parent / 'data'
# Two steps of a relaxation of LiH that starts from moments of 1 and loses them
LOGS = {'new-26.11': 0.21, 'new-26.7': 0.21, 'new-25.7': -0.22,
        'legacy-26.11': 0.0, 'legacy-25.7': -0.22}


def read_traces(path):
    return list(diagnosing.read_traces(path))


def read_log(text):
    return list(logs.read_log(reading.lines(iter([text])), 'a log'))


def verdict(text):
    return diagnosing.diagnose_runs(read_log(text))


@pytest.mark.parametrize('name', LOGS)
def test_each_format(name):
    first, second = read_traces(DATA / f'{name}.txt')
    assert first.converged and second.converged
    assert (first.tolerance, first.eigensolver_tolerance, first.maxiter,
            first.k_points, first.bands) == (1e-4, 4e-8, 60, 1, 5)
    assert (first.cell_length, first.extent) == pytest.approx((6.9, 1.7))
    assert first.occupations == {'name': 'fermi-dirac', 'width': 0.1}
    assert first.mixer.startswith("GPAW's") and first.symbols == ['Li', 'H']
    assert first.steps[0].residual == pytest.approx(10**LOGS[name])
    assert first.steps[-1].residual < 1e-4
    assert first.steps[-1].energy == pytest.approx(-2.4725, abs=1e-3)
    assert first.steps[-1].gap == pytest.approx(4.68, abs=0.01)
    assert gm.diagnose(DATA / f'{name}.txt', run=1).causes == ['order']


def each_line(template):
    return lambda data: b''.join(template.replace(b'@@', line)
                                 for line in data.splitlines(keepends=True))


@pytest.mark.parametrize('name', ['new-26.11', 'new-25.7', 'legacy-25.7'])
@pytest.mark.parametrize('disguise', [
    gzip.compress, bz2.compress, lzma.compress,
    lambda data: data.replace(b'\n', b'\r\n'),
    lambda data: b'\xef\xbb\xbfjob 17 \xff\n' + data,
    lambda data: b"{'a': 1}\n" + gm.Auto().to_json().encode() + b'\n' + data,
    lambda data: b'7' * 10**6 + b'\n' + data,
    lambda data: data.replace(b'iter: ', b'\x1b[32miter: \x1b[0m'),
    *map(each_line, [
        b'@@@@', b'@@\n', b' 0: @@', b'0: @@1: @@', b'[1,0]<stdout>:@@', b'[0] @@',
        b'[prterun-n1-42@1,0]<stdout>: @@', b'2026-01-02T03:04:05.678Z @@',
        b'[2026-01-02 03:04:05] 0: @@', b'Jan  2 03:04:05 @@', b'03:04:05 @@',
        b'Fri Jan  2 03:04:05 2026<stdout>:@@', b'1767323045.123 @@'])])
def test_disguises(name, disguise, tmp_path):
    log = DATA / f'{name}.txt'
    (tmp_path / 'log').write_bytes(disguise(log.read_bytes()))
    assert read_traces(tmp_path / 'log') == read_traces(log)


@pytest.mark.parametrize('name', LOGS)
def test_a_cut_anywhere_in_a_line_misreads_nothing_and_raises_no_alarm(name):
    text = (DATA / f'{name}.txt').read_text(encoding='utf-8')
    whole = read_log(text)[0]
    start = text.index('iter:   9')
    for end in range(start, text.index('iter:  11'), 2):
        (trace,) = read_log(text[:end])
        assert trace.converged is None and len(trace) >= 7
        assert trace.steps == whole.steps[:len(trace)]
    for end in range(text.index('iter:   2'), len(text), 97):
        assert verdict(text[:end]).causes in ([], ['order'])


def test_the_order_of_columns_before_gpaw_21_6():
    (trace,) = read_log(
        'iter:   1  10:00:01  +0.81          -24.102313    0      11       +2.0000\n'
        'iter:   2  10:00:02  -0.35  -0.92   -23.911275    0      9        +1.9000\n'
        'iter:   3  10:00:03  -1.20  -1.30   -23.800012    2      7        +1.8000\n'
        'Did not converge!\n')
    assert trace.converged is False
    assert trace.series('residual') == pytest.approx([10**-0.92, 10**-1.3])
    assert trace.series('eigensolver') == pytest.approx([10**0.81, 10**-0.35])
    assert trace.series('energy') == pytest.approx([-24.102313, -23.911275])


def rows(count, density, energy=-5.0, eigensolver=-3.0, moment=None):
    """In the legacy layout. Each column is a number, or a function of the row."""
    def cell(column, n, form):
        value = column(n) if callable(column) else column
        return '' if value is None else format(value, form)

    return [f'iter:{n:4} 12:00:00 {cell(energy, n, ".6f"):>12}  '
            f'{cell(eigensolver, n, "+.2f"):>6}  '
            f'{cell(density, n, "+.2f") * (n > 1):>5}    {cell(moment, n, "+.4f")}\n'
            for n in range(1, count + 1)]


def falling(rate):
    return lambda n: -rate * n


def box(length, periodic='yes'):
    return ''.join(f'  {c + 1}. axis:    {periodic}  ' + '  '.join(
        f'{x:.6f}' for x in length * np.eye(3)[c]) + '    96     0.2000\n'
        for c in range(3))


FAILED = 'Did not converge!\n'
GAMMA = '1 k-point (Gamma)\n'


def limit(maxiter):
    return f'Maximum number of scf [iter]ations: {maxiter}\n'


@pytest.mark.parametrize('lines, causes, words', [
    ([limit(333), *rows(9, None, None, falling(0.9)), 'SCF steps: 9\n'], [],
     'Converged in 9 iterations at a fixed density'),
    ([limit(25), *rows(25, None, None, -4.0)], ['eigensolver'], 'nothing is mixed'),
    ([*rows(8, falling(0.6)), 'Converged after 8 iterations.\n', *(
        f'iter: {n:3}  12:00:00 {4.0 * n:11.2f}   -5.000000   -14.2    17\n'
        for n in range(0, 50, 10))], [], 'Converged in 8'),
    ([GAMMA, box(26), *rows(30, -1.0, lambda n: 400 * np.sin(n)), FAILED],
     ['sloshing', 'crossing'], '26 Å long'),
    ([GAMMA, 'Occupation numbers: width=0.000 eV\n', box(22, 'no'),
      *rows(30, lambda n: -2 + (n % 3 == 0)), FAILED], ['crossing'], 'no smearing'),
    ([limit(333), *rows(60, falling(0.05))], [], 'No problem'),
    ([limit(70), *rows(60, falling(0.05))], ['slow'], 'maxiter=2'),
    # In a fixed potential the energy climbs, though the states' error falls.
    ([*rows(30, None, lambda n: n**1.5, falling(0.3))], ['eigensolver'], 'climbs by 1'),
    ([limit(333), *rows(9, falling(0.4)), 'Timing:   incl.  excl.\n'], ['cap'],
     'Not converged after 9'),
    ([*rows(9, falling(0.4))[:4], 'timing:\n', *rows(9, falling(0.4))[4:]], [],
     'Unfinished'),
    ([GAMMA, *rows(40, lambda n: -3 + n / 50, eigensolver=-9, moment=1), FAILED],
     ['soft'], 'stands still'),
    ([*rows(40, -3.0), '(gpaw-mixers) measured: mu_min=-0.0026 mu_max=1.4\n', FAILED],
     ['soft'], 'mu_min is about -0.00'),
    ([limit(333), box(26), *rows(24, -1.0, lambda n: 400 * np.sin(n))], ['sloshing'],
     'Unfinished'),
    ([*rows(30, -3.0, lambda n: -700.0 if n % 7 == 0 else -5.0), FAILED],
     ['eigensolver'], 'false levels'),
    ([*rows(12, 0.3, -3e9, 15.0, np.sin), FAILED], ['hamiltonian'], 'functional'),
    (['Positions:\n', '   0 Mn  0.0000  0.0000  0.0000  ( 0.0000,  0.0000,  3.0000)\n',
      *rows(8, falling(0.6)), 'Converged after 8 iterations.\n',
      'Local magnetic moments:\n', '   0 Mn ( 0.000000,  0.000000,  0.001000)\n'],
     ['order'], 'find_states')])
def test_kinds_of_log(lines, causes, words):
    diagnosis = verdict(''.join(lines))
    assert diagnosis.causes == causes and diagnosis.runs == 1
    assert words in ' '.join(str(diagnosis).split())


@pytest.mark.parametrize('mark, cause', [('c', 'criterion'), (' ', 'unknown')])
def test_the_marks_tell_what_is_unmet_in_a_log_without_its_head(mark, cause):
    lines = [f'|iter:{n:4}| 12:00:00 |   -5.000000c| -9.00c| -5.00{mark}|      |\n'
             for n in range(1, 30)]
    head = '|iter     |     time |      energy | eigst |  dens |force |\n'
    assert verdict(''.join([head, *lines, FAILED])).causes == [cause]


def test_two_writers():
    first, second = rows(7, falling(0.7)), rows(11, falling(0.4), energy=-40.0)
    lines = [*first[:2], *(line for pair in zip(second, first[2:], strict=False)
                           for line in pair),
             'Converged after 7 iterations.\n', *second[5:],
             'Converged after 11 iterations.\n']
    assert [(trace.iterations, trace.converged, set(trace.series('energy')))
            for trace in read_log(''.join(lines))] == [
                (7, True, {-5}), (11, True, {-40})]


def test_a_job_that_was_killed_and_run_again_makes_two_runs():
    lines = [*rows(5, falling(0.7)), *rows(9, falling(0.7)), 'Converged in 9 steps\n']
    assert [(trace.iterations, trace.converged)
            for trace in read_log(''.join(lines))] == [(5, None), (9, True)]


def test_the_irreducible_k_points_are_not_the_count():
    (trace,) = read_log(''.join([
        '8 k-points: 2 x 2 x 2 Monkhorst-Pack grid\n',
        '1 k-point in the irreducible part of the Brillouin zone\n', *rows(3, -1.0)]))
    assert trace.k_points == 8


def test_a_potentiostats_passes_have_converged():
    text = (DATA / 'new-26.11.txt').read_text(encoding='utf-8')
    table = ''.join(re.findall(r'\|iter.*\n', text[:text.index('Converged in')]))
    assert [trace.converged for trace in read_log(
        3 * table + 'Converged in 17 steps\n')] == [True] * 3


AUTO = 'gpaw-mixers: {}\n'.format
SWINGING = [box(26), *rows(30, -1.0, lambda n: 400 * np.sin(n)), FAILED]
WANDERING = [*rows(30, -1.5, moment=np.sin), FAILED]


@pytest.mark.parametrize('lines, paste', [
    ([GAMMA, AUTO('Auto()'), 'Fixed magnetic moment: 2.000\n', 'Marzari-Vanderbilt:\n',
      '  width: 0.3000  # eV\n', *rows(30, -2.0), FAILED],
     "occupations={'name': 'marzari-vanderbilt', 'width': 0.5, 'fixmagmom': True}"),
    ([AUTO('Auto()'), 'Fermi-Dirac:\n', '  width: 0.0500  # eV\n', *WANDERING],
     "occupations={'name': 'fermi-dirac', 'width': 0.05, 'fixmagmom': True}"),
    ([AUTO('Auto()'), *WANDERING], ''),
    ([AUTO('Auto(history=30)'), *SWINGING],
     'mixer=Auto(history=30, preconditioner=Kerker())'),
    ([AUTO('Auto(history=30, preconditioner=LDOS(width=3.0, shells=False))'),
      *SWINGING], 'mixer=Auto(history=30)'),
    ([AUTO('Auto(history=exit(), preconditioner=None)'), *SWINGING], 'mixer=Auto()'),
    (['PPCG\n', 'niter=8\n', *rows(30, -7.0), FAILED],
     "eigensolver={'name': 'ppcg', 'niter': 16}"),
    (['Davidson(niter=2)\n', *rows(30, -4.0), FAILED],
     "mixer=Auto(), eigensolver={'name': 'dav', 'niter': 5}")])
def test_a_line_to_paste_keeps_the_users_other_values(lines, paste):
    assert verdict(''.join(lines)).findings[0].paste == paste


def test_a_notebook_is_read_as_what_it_printed_and_other_quotes_not_at_all(tmp_path):
    log, path = DATA / 'new-26.11.txt', tmp_path / 'a.ipynb'
    lines = log.read_text(encoding='utf-8').splitlines(keepends=True)
    cells = [{'source': lines[-90:]}, {'outputs': [{'data': {}}, {'text': lines[:99]},
                                                   {'text': ''.join(lines[99:])}]}]
    for indent in (None, 1):
        path.write_text(json.dumps({'cells': cells}, indent=indent))
        assert read_traces(path) == read_traces(log)
    for text, words in [(json.dumps({'cells': cells[:1]}), 'outputs hold no SCF run'),
                        (json.dumps({'cells': cells})[:-9], 'whole notebook'),
                        (json.dumps({'stdout': rows(9, -1)}, indent=1), 'not in the')]:
        path.write_text(text)
        with pytest.raises(ValueError, match=words):
            read_traces(path)


def test_a_log_in_utf_16_is_refused_by_name(tmp_path):
    (tmp_path / 'log').write_text((DATA / 'new-26.11.txt').read_text('utf-8'), 'utf-16')
    with pytest.raises(ValueError, match='is in UTF-16'):
        gm.diagnose(tmp_path / 'log')


def test_memory_does_not_grow_with_a_log(tmp_path):
    run = ''.join([*rows(10, falling(0.5)), 'Converged after 10 iterations.\n'])
    peaks = []
    for count in (500, 2000):
        (tmp_path / 'log').write_text(count * run)
        tracemalloc.start()
        assert gm.diagnose(tmp_path / 'log').converged_runs == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_past_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, 'LARGEST_LOG', reading.MEGABYTE)
    monkeypatch.setattr(logs, 'LONGEST_RUN', 5)
    (tmp_path / 'log').write_bytes(gzip.compress(b'\n' * 2 * reading.MEGABYTE))
    with pytest.raises(ValueError, match='more than 1 MB'):
        gm.diagnose(tmp_path / 'log')
    with pytest.raises(ValueError, match='more than 5 iterations'):
        read_log(''.join(rows(6, -1.0)))
    (trace,) = read_log('iter:   1 12:00:00 ' + '1' * 40_000 + '\n')
    assert trace.iterations == 1


def test_the_plot_has_an_energy_and_a_tolerance_but_no_noise():
    _, paired = read_traces(DATA / 'new-26.11.txt')
    errors, energy = paired.plot().axes
    assert 'tolerance, 0.0001' in [text.get_text() for text in errors.legend_.texts]
    assert 'eV' in energy.get_ylabel()
    assert all(tick == round(tick) for tick in energy.get_xticks())


@pytest.mark.parametrize('name', LOGS)
@pytest.mark.parametrize('pattern, retyped', [(r'(?<=\d)\.(?=\d)', ','),
                                              (r'-(?=\d)', '\N{MINUS SIGN}')])
def test_retyped_numbers_are_refused(name, pattern, retyped):
    text = (DATA / f'{name}.txt').read_text(encoding='utf-8')
    with pytest.raises(ValueError, match='use the log as GPAW wrote it'):
        verdict(re.sub(pattern, retyped, text))


def stalled(energies, **settings):
    residuals = 1e-3 * np.random.default_rng(0).uniform(1, 3, len(energies))
    return gm.diagnose(gm.Trace(
        mixer='Auto()', converged=False, symbols=['Fe', 'Fe'], **settings,
        steps=[Step(residual=residual, energy=energy, mu_min=-0.21, mu_max=2.0)
               for residual, energy in zip(residuals, energies, strict=True)]))


def test_an_instability_under_an_imposed_symmetry():
    energies = -20 + 0.01 * np.sin(np.arange(60))
    diagnosis = stalled(energies, symmetries=48)
    assert diagnosis.causes == ['symmetry'] and "'point_group': False" in str(diagnosis)
    assert stalled(energies, symmetries=1).causes == ['soft']


def test_an_energy_that_has_run_away():
    assert stalled([-20.0] * 20 + [-2e11, -30.0]).causes == ['hamiltonian']
    assert 'hamiltonian' not in stalled([-20.0] * 20 + [-8e6, -30.0]).causes
