"""Choosing us by name: ``register``, rc.py, the command ``run``, and records."""

import json

import ase.db
import ase.io
import pytest
import small_systems as systems
from gpaw import CG, GPAW, RMMDIIS, MixerDif, dft
from launching import PROGRAMS, launch

import gpaw_mixers as gm
from gpaw_mixers.mixers.catalogue import MIXERS
from gpaw_mixers.mixers.replacing import replaceable

VERSIONS = pytest.mark.parametrize('version', [
    'installed', pytest.param('26.7.0', marks=pytest.mark.exhaustive), '25.7.0'])
SCRIPT = PROGRAMS / 'unchanged.py'


def home(folder, text='import gpaw_mixers\ngpaw_mixers.register(default=True)'):
    (folder / '.gpaw').mkdir()
    (folder / '.gpaw/rc.py').write_text(text)
    return {'HOME': str(folder)}


def result(folder):
    return json.loads((folder / 'result.json').read_text())


@pytest.mark.slow
def test_names_and_defaults(tmp_path):
    launch('installed', [PROGRAMS / 'registered.py'], tmp_path)  # it asserts


@pytest.mark.slow
@VERSIONS
def test_rc_py_on_two_ranks(version, tmp_path):
    launch(version, ['-m', 'gpaw', 'python', SCRIPT], tmp_path, 2, **home(tmp_path))
    assert result(tmp_path) == ['Auto()', 2, 2, []]


@pytest.mark.slow
@VERSIONS
def test_run_on_two_ranks(version, tmp_path):
    launch(version, ['-m', 'gpaw_mixers', 'run', SCRIPT, '-h', 'a b'], tmp_path, 2)
    assert result(tmp_path) == ['Auto()', 2, 2, ['-h', 'a b']]


def notices(path):
    return [line for line in path.read_text(encoding='utf-8').splitlines()
            if "the script's own" in line]


@pytest.mark.slow
@pytest.mark.parametrize('version', ['installed', '25.7.0'])
def test_a_scripts_own_lines_win_unless_overridden(version, tmp_path):
    energies, new = [], version == 'installed'
    for flags, words, used in [
            ([], 'wins over Auto()', "GPAW's"),
            (['--override'], 'overridden by Auto()', 'Auto()' + ' adaptive' * new)]:
        output = launch(version, ['-m', 'gpaw_mixers', 'run', *flags,
                                  PROGRAMS / 'old_script.py'], tmp_path)
        assert output.count("the script's own") == output.count(words) == 1
        for name in ('first', 'second'):
            (line,) = notices(tmp_path / f'{name}.txt')
            assert words in line and result(tmp_path)[name] == used
        energies.append(result(tmp_path)['energy'])
    assert energies[0] == pytest.approx(energies[1], abs=1e-4)


@pytest.mark.slow
def test_what_override_replaces_and_what_it_leaves(tmp_path):
    launch('installed', [PROGRAMS / 'old_script.py', 'all', 'rejected'], tmp_path,
           **home(tmp_path, 'import gpaw_mixers\ngpaw_mixers.register(override=True)'))
    found = result(tmp_path)
    assert {found[name] for name in ('dif', 'broyden')} == {'Auto() adaptive'}
    assert found['legacy'] == found['cg'] == 'Auto()'
    assert found['ours'] == found['copy'] == f'{gm.Linear(0.5)!r} adaptive'
    assert notices(tmp_path / 'ours.txt') == []
    for name in ('direct', 'unmixed'):
        (line,) = notices(tmp_path / f'{name}.txt')
        assert found[name] == "GPAW's" and 'the result may depend on it' in line


@pytest.mark.parametrize('key, value, expected', [
    ('mixer', MixerDif(0.1, beta_m=0.5), True), ('mixer', MixerDif(beta_m=0), False),
    ('mixer', dft.Pulay(), True), ('mixer', dft.Pulay(beta=0), False),
    ('mixer', dft.MSR1(), True), ('mixer', dft.MSR1(max_A=0), False),
    ('mixer', dft.MultiMixer(), True),
    ('mixer', dft.MultiMixer(mixer_b='no-mixing'), False),
    ('mixer', {'a new setting': 1}, False), ('eigensolver', dft.PPCG(niter=3), True),
    ('eigensolver', RMMDIIS(), True), ('eigensolver', 'cg', False),
    ('eigensolver', CG(tw_coeff=2), False)])
def test_only_what_is_known_to_be_harmless_is_replaced(key, value, expected):
    assert (key in replaceable({key: value})) == expected


@pytest.mark.parametrize('imports', ['import gpaw', 'from gpaw_mixers import Auto',
                                     'import gpaw_mixers.mixers.auto'])
def test_rc_py_in_each_order_of_import(imports, tmp_path):
    program = f'{imports}; import gpaw; print(gpaw.GPAW(mode="pw", txt=None).params)'
    output = launch('installed', ['-c', program], tmp_path, **home(tmp_path))
    assert output.split()[1:] == ['eigensolver=Adaptive(),', 'mixer=Auto()']


def test_rc_py_is_warned_of_other_names(tmp_path):
    assert 'may use only gpaw_mixers.register' in launch(
        'installed', ['-c', 'import gpaw'], tmp_path,
        **home(tmp_path, 'from gpaw_mixers import Auto'))


def test_ase_run(tmp_path):
    systems.h2()[0].write(tmp_path / 'a.xyz')
    output = launch('installed', [
        '-m', 'ase', 'run', 'gpaw', 'a.xyz', '-p',
        'mode=pw,mixer={name:broyden2,beta:0.5},eigensolver=adaptive'], tmp_path,
        **home(tmp_path, 'import gpaw_mixers\ngpaw_mixers.register()'))
    assert repr(gm.Broyden2(beta=0.5)) in output and 'Converged in' in output


@pytest.mark.parametrize('kind', MIXERS)
def test_dictionaries(kind):
    mixer = kind(preconditioner=gm.Kerker(0.7))
    assert gm.from_dict(json.loads(json.dumps(mixer.to_dict()))) == mixer


@pytest.mark.parametrize('values, message', [
    ({'beta': 0.1}, "needs a 'name'"), ({'name': 'auot'}, "did you mean 'auto'"),
    ({'name': 'auto', 'version': 2}, 'upgrade')])
def test_bad_dictionaries(values, message):
    with pytest.raises(ValueError, match=message):
        gm.from_dict(values)


@pytest.mark.parametrize('name', ['a.traj', 'a.json', 'a.db'])
def test_ases_files_record_the_mixer_and_plain_gpaw_takes_them(name, tmp_path):
    mixer, path = gm.Broyden2(beta=0.5), tmp_path / name
    atoms = systems.converge(systems.h2(), mixer, eigensolver=gm.Adaptive())
    atoms.write(path)
    parameters = (ase.io.read(path).calc.parameters if name == 'a.traj'
                  else ase.db.connect(path).get(1).calculator_parameters)
    assert gm.from_dict(parameters['mixer']) == mixer
    assert GPAW(**parameters, txt=None).params.mixer.name == 'msr1'
    assert GPAW(**atoms.calc.todict(), txt=None).params.mixer == mixer
