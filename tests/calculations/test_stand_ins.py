"""Stand-ins equal GPAW's own parts, keep to their calculator, and yield to others."""

import copy
import sys

import gpaw
import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from defaults import default
from gpaw import fftw
from gpaw.test import gen
from gpaw.xc.gga import GGA
from launching import PROGRAMS, launch
from programs.stand_ins import SYSTEMS, compare, is_stand_in, skewed
from small_systems import SMEARED, attach, converge, pw

import gpaw_mixers as gm
from gpaw_mixers.adapter.hooks import names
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

    def count(atoms):
        dft = atoms.calc.dft
        return sum(is_stand_in(value) for owner in (
            dft.density, dft.pot_calc, dft.pot_calc.xc, dft.pot_calc.poisson_solver,
            dft.ibzwfs) for value in vars(owner).values())

    before = members()
    assert count(converge(carbide(**mode), **OURS)) > 2
    assert members().items() >= before.items()
    assert count(converge(carbide(**mode), gm.Auto())) == 0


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


def test_a_version_that_was_not_tested_gets_none(tmp_path, monkeypatch):
    expected = default(carbide())
    monkeypatch.setattr(gpaw, '__version__', '{}.{}.0'.format(*np.add(names.LATEST, 1)))
    atoms = converge(carbide(), **OURS, txt=str(tmp_path / 'log'))
    assert not any(map(is_stand_in, vars(atoms.calc.dft.pot_calc).values()))
    assert (f'GPAW does its own potential, start and forces: we have no stand-in for '
            f'GPAW {gpaw.__version__}') in log_of(atoms, tmp_path / 'log')
    assert atoms.get_forces() == pytest.approx(expected.forces, abs=1e-3)


@pytest.mark.parametrize('convergence', [{}, {'density': 1e-2, 'energy': 1.0,
                                              'eigenstates': 1.0},
                                         {'maximum iterations': 3}], ids=str)
def test_a_run_never_ends_on_a_sketch(convergence, monkeypatch):
    sketches, sketch = [], Sphere.sketch
    monkeypatch.setattr(Sphere, 'sketch',
                        lambda sphere: sketches.append(sphere) or sketch(sphere))
    dft = converge(carbide(), **OURS, convergence=convergence).calc.dft
    vars(dft.pot_calc.xc).pop('calculate_paw_correction')
    exact, energies, _ = dft.pot_calc.calculate(dft.density, dft.ibzwfs)
    assert sketches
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


def test_a_copy_of_the_parameters_builds_its_own_calculation():
    atoms = Atoms('H', cell=[2, 2, 2], pbc=True)
    params = copy.deepcopy(attach((atoms, {'mode': pw(100)}), **OURS).calc.params)
    params.charge = 0.5
    dft = params.dft_calculation(atoms, txt=None)
    assert dft.ibzwfs.nbands and dft.density.charge == 0.5
    assert is_stand_in(dft.pot_calc.vbar_ag)
