"""Stand-ins equal GPAW's own parts, keep to their calculator, and yield to others."""

import copy
import json
import pickle
import sys

import numpy as np
import pytest
import small_systems as systems
from defaults import default
from gpaw import fftw
from gpaw.test import gen
from gpaw.xc.gga import GGA
from launching import PROGRAMS, launch
from programs.stand_ins import SYSTEMS, compare, extended_parts, skewed
from small_systems import SMEARED, attach, converge, pw

import gpaw_mixers as gm
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.stand_ins.spheres import Sphere

OURS = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}
QUICK = ['real', 'symmetric', 'lcao']


def carbide(**parameters):
    return skewed('SiC'), {'mode': pw(150), 'xc': 'PBE', 'occupations': SMEARED,
                           **parameters}


def log_of(atoms, path):
    atoms.calc.log.fd.flush()
    return path.read_text()


@pytest.mark.parametrize('name', [
    pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK))
    for name in SYSTEMS])
def test_each_part_equals_gpaws(name):
    compare(*SYSTEMS[name])


@pytest.mark.slow
def test_the_parts_equal_gpaws_with_a_core_hole():
    setup = gen('C', xcname='PBE', name='half1s', corehole=(1, 0, 0.5))
    compare(*carbide(setups={'C': setup}, spinpol=True, charge=-0.5))


@pytest.mark.slow
@pytest.mark.parametrize('split, cases', [
    ('domain', ['real', 'symmetric', 'magnet', 'spinors', 'van der Waals',
                'lcao, k-points', 'lcao, box']),
    ('band', ['real', 'lcao, k-points']), ('kpt', ['magnet', 'lcao, k-points'])])
def test_the_parts_equal_gpaws_on_two_ranks(split, cases, tmp_path):
    printed = launch('installed', [PROGRAMS / 'stand_ins.py', split, *cases], tmp_path,
                     2, GPAW_MPI_BACKEND='cgpaw')
    assert printed.count('equal:') == 2 * len(cases)


@pytest.mark.parametrize('mode', [{}, {'mode': 'lcao', 'basis': 'dzp', 'h': 0.3}],
                         ids=['pw', 'lcao'])
def test_no_class_changes_and_another_calculator_has_none(mode):
    def members():
        return {(kind, key): value for name, module in list(sys.modules.items())
                if name.partition('.')[0] == 'gpaw'
                for kind in vars(module).values() if isinstance(kind, type)
                for key, value in vars(kind).items() if callable(value)}

    def count(**solvers):
        return len(extended_parts(converge(carbide(**mode), **solvers).calc.dft))

    before = members()
    assert count(**OURS) > 4
    assert members().items() >= before.items()
    assert count(mixer=None) == 0 and count(mixer=gm.Auto()) == 1  # it symmetrises


class Doubled(GGA):
    def calculate_paw_correction(self, *arguments, **keywords):
        return 2 * super().calculate_paw_correction(*arguments, **keywords)


def test_a_subclass_keeps_its_own_part_and_the_log_says_so(tmp_path, monkeypatch):
    plain = default(carbide(xc='RPBE')).energy
    monkeypatch.setattr('gpaw.xc.GGA', Doubled)
    ours = converge(carbide(xc='RPBE'), **OURS, txt=str(tmp_path / 'log'))
    theirs = converge(carbide(xc='RPBE'), None)
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy(),
                                                        abs=1e-4)
    assert abs(ours.get_potential_energy() - plain) > 0.1
    assert ('GPAW does its own PAW exchange-correlation: we have no stand-in for '
            'Doubled') in log_of(ours, tmp_path / 'log')


@pytest.mark.parametrize('mode', [{}, {'mode': 'lcao', 'basis': 'dzp', 'h': 0.3}],
                         ids=['pw', 'lcao'])
def test_they_can_be_turned_off(mode, tmp_path):
    solver = gm.Adaptive(stand_ins=False)
    atoms = converge(carbide(**mode), gm.Auto(), eigensolver=solver,
                     txt=str(tmp_path / 'log'))
    assert atoms.get_forces() == pytest.approx(
        default(carbide(**mode)).forces, abs=1e-3)
    assert extended_parts(atoms.calc.dft) == []
    assert gm.get_trace(atoms).eigensolver['name'] == ('lcao' if mode else 'adaptive')
    log = log_of(atoms, tmp_path / 'log')
    assert 'potential, start and forces: you asked for Adaptive(stand_ins' in log
    assert 'among atomic orbitals' not in log
    assert atoms.calc.new(txt=None).params.eigensolver == solver != gm.Adaptive()
    assert pickle.loads(pickle.dumps(solver)) == solver
    stored = json.loads(json.dumps(atoms.calc.todict()['mixer']))
    assert with_ours({'mixer': stored})['eigensolver'] == solver
    with pytest.raises(ValueError, match='stand_ins must be True or False'):
        gm.Adaptive(stand_ins='no')


@pytest.mark.parametrize('convergence', [{}, {'density': 1e-2, 'energy': 1.0,
                                              'eigenstates': 1.0},
                                         {'maximum iterations': 3}], ids=str)
def test_a_run_never_ends_on_the_coarse_rule(convergence, monkeypatch):
    made, coarse = [], Sphere.coarse
    monkeypatch.setattr(Sphere, 'coarse',
                        lambda sphere: made.append(sphere) or coarse(sphere))
    dft = converge(carbide(), **OURS, convergence=convergence).calc.dft
    dft.pot_calc.xc = copy.copy(dft.pot_calc.xc)
    exact, energies, _ = dft.pot_calc.calculate(dft.density, dft.ibzwfs)
    assert made
    assert dft.potential.dH_asii.data == pytest.approx(exact.dH_asii.data, abs=1e-11)
    assert dft.energies._energies['xc'] == pytest.approx(energies._energies['xc'],
                                                         abs=1e-11)


@pytest.mark.parametrize('system', [carbide(), systems.silicon(), systems.iron()],
                         ids=['skewed', 'symmetric', 'magnet'])
def test_the_first_levels_are_near_gpaws(system):
    """GPAW's orbitals have no cutoff, so ours need a high one."""
    def levels(**solvers):
        atoms = attach(system, **solvers, mode=pw(700))
        atoms.calc.create_new_calculation(atoms)
        return np.array([wfs.eig_n[:4] for wfs in atoms.calc.dft.ibzwfs])

    assert levels(**OURS) == pytest.approx(levels(mixer=None), abs=0.01)


def test_fftw_plans_patiently_only_for_other_calculators(monkeypatch):
    def efforts(**solvers):
        found, create = set(), fftw.create_plans
        with monkeypatch.context() as patch:
            patch.setattr(fftw, 'create_plans', lambda *arguments, **keywords: (
                found.add(arguments[2]) or create(*arguments, **keywords)))
            atoms = converge(systems.silicon(), **solvers)
            atoms.set_cell(1.1 * atoms.cell, scale_atoms=True)
            atoms.get_potential_energy()
        return found

    assert fftw.PATIENT in efforts(mixer=None) - efforts(**OURS)
