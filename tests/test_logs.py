"""The reader of GPAW's text logs."""

import gzip
from pathlib import Path

import pytest

import gpaw_mixers as gm
from gpaw_mixers.diagnostics.diagnosing import read_traces
from gpaw_mixers.diagnostics.logs import read_log

DATA = Path(__file__).parent / 'data'
# Two steps of a relaxation of LiH that starts from moments of 1 and loses them
LOGS = {'new-26.11': 0.21, 'new-26.7': 0.21, 'new-25.7': -0.22,
        'legacy-26.11': 0.0, 'legacy-25.7': -0.22}


@pytest.mark.parametrize('name', LOGS)
def test_each_format(name):
    first, second = read_traces(DATA / f'{name}.txt')
    assert first.converged and second.converged
    assert (first.tolerance, first.eigensolver_tolerance, first.maxiter,
            first.k_points) == (1e-4, 4e-8, 60, 1)
    assert first.cell_length == pytest.approx(6.9)
    assert first.mixer.startswith("GPAW's")
    assert first.steps[0].residual == pytest.approx(10**LOGS[name])
    assert first.steps[-1].residual < 1e-4
    assert first.steps[-1].energy == pytest.approx(-2.4725, abs=1e-3)
    assert gm.diagnose(DATA / f'{name}.txt', run=1).causes == ['order']


@pytest.mark.parametrize('disguise', [
    gzip.compress, lambda data: gzip.compress(data)[:-12],
    lambda data: data.replace(b'\n', b'\r\n'),
    lambda data: data.decode().encode('utf-16'),
    lambda data: b'\xef\xbb\xbfjob 17 \xff\n' + data,
    lambda data: data.replace(b'|iter: ', b'\x1b[32m|iter: \x1b[0m')])
def test_disguises(disguise, tmp_path):
    log = DATA / 'new-26.11.txt'
    (tmp_path / 'log').write_bytes(disguise(log.read_bytes()))
    assert read_traces(tmp_path / 'log') == read_traces(log)


@pytest.mark.parametrize('name', LOGS)
def test_a_cut_anywhere_in_a_line_misreads_nothing(name):
    text = (DATA / f'{name}.txt').read_text(encoding='utf-8')
    whole = read_log(text, name)[0]
    start = text.index('iter:   9')
    for end in range(start, text.index('iter:  11')):
        (trace,) = read_log(text[:end], name)
        assert trace.converged is None and len(trace) >= 7
        assert trace.steps == whole.steps[:len(trace)]
    for end in range(start, len(text), 37):
        assert 'iterations' in str(gm.diagnose(read_log(text[:end], name)[0]))


def test_the_order_of_columns_before_gpaw_21_6():
    (trace,) = read_log(
        'iter:   1  10:00:01  +0.81          -24.102313    0      11       +2.0000\n'
        'iter:   2  10:00:02  -0.35  -0.92   -23.911275    0      9        +1.9000\n'
        'iter:   3  10:00:03  -1.20  -1.30   -23.800012    2      7        +1.8000\n'
        'Did not converge!\n', 'old')
    assert trace.converged is False
    assert trace.series('residual') == pytest.approx([10**-0.92, 10**-1.3])
    assert trace.series('eigensolver') == pytest.approx([10**0.81, 10**-0.35])
    assert trace.series('energy') == pytest.approx([-24.102313, -23.911275])
