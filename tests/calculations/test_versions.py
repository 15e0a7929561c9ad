"""Other GPAW versions, real MPI ranks and the GPU code, each in a process."""

import json

import pytest
from launching import PROGRAMS, launch

import gpaw_mixers as gm

pytestmark = pytest.mark.slow


def run(version, cases, folder, ranks=1, **variables):
    arguments = [PROGRAMS / 'cases.py', cases]
    if ranks > 1:
        variables['GPAW_MPI_BACKEND'] = 'cgpaw'
        if version == '25.7.0':
            arguments = ['-m', 'gpaw', 'python', *arguments]
    launch(version, arguments, folder, ranks, **variables)
    return json.loads((folder / 'result.json').read_text())


@pytest.mark.parametrize('version', ['26.7.0', '25.7.0'])
def test_older_versions(version, tmp_path):
    result = run(version, 'version', tmp_path)
    for name, (default, auto, broyden) in result['runs'].items():
        assert [auto['energy'], broyden['energy']] == pytest.approx(
            [default['energy']] * 2, abs=2e-4), name
        assert auto['iterations'] <= default['iterations'] + 2, name
    assert result['mixers'] == [repr(gm.MSBNS())] * 2


@pytest.mark.parametrize('version', [
    'installed', pytest.param('26.7.0', marks=pytest.mark.exhaustive), '25.7.0'])
def test_two_ranks_agree_with_one(version, tmp_path):
    parallel, serial = (run(version, 'parallel', tmp_path, ranks) for ranks in (2, 1))
    assert parallel['ranks that saw the NaN'] == 2
    for name, expected in serial['runs'].items():
        found = parallel['runs'][name]
        assert found['energy'] == pytest.approx(expected['energy'], abs=1e-5), name
        assert abs(found['iterations'] - expected['iterations']) <= 1, name


def test_our_eigensolver_on_two_ranks_agrees_with_one(tmp_path):
    parallel, serial = (
        run('installed', 'adaptive', tmp_path, ranks) for ranks in (2, 1)
    )
    for name, expected in serial.items():
        assert parallel[name]['energy'] == pytest.approx(
            expected['energy'], abs=1e-5
        ), name
        assert abs(parallel[name]['iterations'] - expected['iterations']) <= 1, name


@pytest.mark.parametrize('cases', ['hybrid', 'restart'])
def test_hybrids_and_restarts_on_two_ranks_agree_with_one(cases, tmp_path):
    parallel, serial = (run('installed', cases, tmp_path, ranks) for ranks in (2, 1))
    for name, expected in serial.items():
        assert parallel[name]['energy'] == pytest.approx(expected['energy'], abs=1e-5)
        assert abs(parallel[name]['iterations'] - expected['iterations']) <= 1, name


def test_a_path_on_two_ranks_agrees_with_one(tmp_path):
    parallel, serial = (run('installed', 'path', tmp_path, ranks) for ranks in (2, 1))
    for name, expected in serial.items():
        for key, margin in [('energies', 1e-5), ('forces', 1e-3), ('counts', 1)]:
            assert parallel[name][key] == pytest.approx(expected[key], abs=margin), name


@pytest.mark.parametrize('version', [
    'installed', pytest.param('26.7.0', marks=pytest.mark.exhaustive)])
def test_a_search_on_two_ranks_agrees_with_one(version, tmp_path):
    parallel, serial = (run(version, 'state', tmp_path, ranks) for ranks in (2, 1))
    assert len(serial) > 2 and parallel == pytest.approx(serial, abs=2e-3)


def test_files_under_mpi(tmp_path):
    assert run('installed', 'file', tmp_path, 3) == {'found': 6, 'exited': 3}


def test_a_gpaw_without_its_c_extension_is_refused(tmp_path):
    messages = run('installed', 'pure_python', tmp_path, GPAW_NO_C_EXTENSION='1')
    assert ['unset GPAW_NO_C_EXTENSION' in each for each in messages] == [True] * 2


def test_translated_mixers_take_about_as_long_as_in_25_7(tmp_path):
    for name, (old, ours) in run('25.7.0', 'old_mixer', tmp_path).items():
        assert ours['energy'] == pytest.approx(old['energy'], abs=2e-3), name
        assert ours['iterations'] == pytest.approx(
            old['iterations'], rel=0.3, abs=2), name


@pytest.mark.parametrize('cases', ['gpu', 'meta_gga_gpu'])
def test_the_gpu_code_through_its_cpu_stand_in(cases, tmp_path):
    cpu, gpu = run('installed', cases, tmp_path, GPAW_CPUPY='1')
    assert gpu['energy'] == pytest.approx(cpu['energy'], abs=1e-5)
    assert abs(gpu['iterations'] - cpu['iterations']) <= 1


def test_following_forces_refuses_a_gpu_that_the_environment_chooses(tmp_path):
    unset, on, off = run('installed', 'following_gpu', tmp_path,
                         GPAW_CPUPY='1', GPAW_USE_GPUS='1')
    assert 'does not run on a GPU' in unset
    assert (on, off) == (unset, '')
