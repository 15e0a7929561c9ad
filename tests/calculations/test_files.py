"""Restart files, logs, and calculators made from calculators."""

import subprocess
import sys

import pytest
import small_systems as systems
from defaults import default
from small_systems import converge

import gpaw_mixers as gm

BOTH = pytest.mark.parametrize('legacy', [False, True], ids=['new', 'legacy'])


def in_use(atoms):
    atoms.get_potential_energy()
    return gm.get_trace(atoms.calc).mixer


@pytest.mark.slow
@BOTH
def test_a_gpw_file_opens_without_the_package(legacy, tmp_path):
    atoms = converge(systems.hydroxyl(), gm.Auto(), legacy_gpaw=legacy)
    atoms.calc.write(tmp_path / 'a.gpw')
    program = f'''
import sys
sys.modules['gpaw_mixers'] = None
from gpaw import GPAW
for legacy in (False, True):
    atoms = GPAW('a.gpw', legacy_gpaw=legacy).get_atoms()
    assert abs(atoms.get_potential_energy() - {atoms.get_potential_energy()}) < 1e-9
    atoms.positions[0, 2] += 0.01
    print(atoms.get_potential_energy())
'''
    output = subprocess.check_output([sys.executable, '-c', program], cwd=tmp_path)
    assert list(map(float, output.split())) == pytest.approx(
        [atoms.get_potential_energy()] * 2, abs=0.05)


@pytest.mark.parametrize('parameters, mode', [
    ({}, ''), ({}, 'all'), ({'eigensolver': 'cg'}, ''),
    ({'mode': 'lcao', 'basis': 'dzp'}, ''), ({'mode': 'lcao', 'basis': 'dzp'}, 'all')])
def test_restart_uses_the_new_mixer(parameters, mode, tmp_path):
    old = converge(systems.h2(symmetry='off', **parameters), None)
    old.calc.write(tmp_path / 'a.gpw', mode=mode)
    atoms, calc = gm.restart(tmp_path / 'a.gpw', mixer=gm.MSBNS())
    assert atoms.calc is calc
    assert atoms.get_potential_energy() == pytest.approx(old.get_potential_energy())
    assert len(gm.get_trace(calc)) == 0
    assert str(gm.diagnose(calc)).startswith('No run yet')
    for each in (atoms, old):
        each.positions[0, 2] += 0.05
    assert in_use(atoms) == repr(gm.MSBNS())
    assert atoms.get_potential_energy() == pytest.approx(old.get_potential_energy(),
                                                         abs=1e-4)
    atoms.calc = calc.new(txt=None)
    assert in_use(atoms) == repr(gm.MSBNS())


@pytest.mark.parametrize('parameters', [
    {}, {'eigensolver': 'cg'}, {'mode': 'lcao', 'basis': 'dzp'}], ids=str)
@pytest.mark.parametrize('mode', ['', 'all'])
def test_restart_changes_the_limit_and_the_criteria(parameters, mode, tmp_path):
    converge(systems.h2(**parameters), None, convergence={'eigenstates': 1e-9}
             ).calc.write(tmp_path / 'a.gpw', mode=mode)
    atoms, calc = gm.restart(tmp_path / 'a.gpw', gm.Auto(), maxiter=500,
                             convergence={'density': 1e-9})
    for atoms.calc in (calc, calc.new(txt=None)):
        atoms.get_potential_energy()
        trace = gm.get_trace(atoms)
        assert (trace.maxiter, trace.tolerance, trace.eigensolver_tolerance) == (
            500, 1e-9, 1e-9)
        assert trace.converged and trace.steps[-1].residual < 1e-9


def test_restart_changes_the_smearing_and_names_an_unknown_keyword(tmp_path):
    converge(systems.slab(), None).calc.write(tmp_path / 'a.gpw', mode='all')
    wide = {'name': 'fermi-dirac', 'width': 0.5}
    atoms, calc = gm.restart(tmp_path / 'a.gpw', gm.Auto(), occupations=wide,
                             eigensolver='davidson')
    assert atoms.get_potential_energy() == pytest.approx(
        default(systems.slab(occupations=wide)).energy, abs=1e-4)
    assert type(calc.dft.scf_loop.eigensolver).__name__ == 'Davidson'
    with pytest.raises(TypeError, match="did you mean 'maxiter'"):
        gm.restart(tmp_path / 'a.gpw', gm.Auto(), maxitre=3)


@BOTH
def test_new_and_fixed_density_keep_the_mixer(legacy):
    mixer = gm.Broyden2(beta=0.7)
    atoms = converge(systems.silicon(), mixer, legacy_gpaw=legacy)
    bands = atoms.calc.fixed_density(kpts=(1, 1, 1), txt=None)
    assert (bands.parameters['mixer'] if legacy else bands.params.mixer) == mixer
    atoms.calc = atoms.calc.new(txt=None).new(xc='PBE', txt=None)
    assert in_use(atoms) == repr(mixer)


@pytest.mark.parametrize('system', [systems.h2(), systems.hydroxyl()])
def test_the_mixer_survives_a_fall_back_to_the_legacy_calculator(system, tmp_path):
    atoms = converge(system, gm.Auto())
    atoms.calc = atoms.calc.new(eigensolver='cg', txt=None)
    assert not hasattr(atoms.calc, 'hooks')
    assert in_use(atoms) == 'Auto()'
    atoms.calc.write(tmp_path / 'a.gpw')
    atoms.write(tmp_path / 'a.traj')
    again, _ = gm.restart(tmp_path / 'a.gpw', gm.Pulay())
    assert again.get_potential_energy() == pytest.approx(atoms.get_potential_energy())


@BOTH
def test_the_log_names_the_mixer_and_its_settings(legacy, tmp_path):
    log = tmp_path / 'log.txt'
    atoms = converge(systems.h2(), gm.Broyden2(sigma=0.3), txt=str(log),
                     legacy_gpaw=legacy)
    atoms.calc.log.fd.flush()
    text = log.read_text()
    assert 'gpaw-mixers: Broyden2(history=10, beta=0.8, sigma=0.3)' in text
    assert 'metric: long-wave' in text
    assert gm.diagnose(log).trace.mixer == repr(gm.Broyden2(sigma=0.3))
