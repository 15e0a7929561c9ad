"""``verify`` confirms right results wherever we work, and refuses each wrong one."""

import json
import sys

import electrodes
import numpy as np
import pytest
import small_systems as systems
from ase.calculators.emt import EMT
from gpaw import GPAW
from gpaw.dft import DFT
from gpaw.mom import prepare_mom_calculation
from launching import PROGRAMS, launch
from small_systems import attach, converge, shaken

import gpaw_mixers as gm
from gpaw_mixers.seam.results import results_of
from gpaw_mixers.stand_ins.gpaw_spheres import SphereCorrections
from gpaw_mixers.verification import verifying

pytestmark = pytest.mark.slow
LCAO = {'mode': 'lcao', 'basis': 'dzp'}


def ours(system, **extra):
    return attach(system, gm.Auto(), eigensolver=gm.Adaptive(), **extra)


def excited(**parameters):
    atoms = ours(systems.water(spinpol=True, symmetry='off', nbands=-2, **parameters))
    atoms.get_potential_energy()
    numbers = [atoms.calc.get_occupation_numbers(spin=s) for s in (0, 1)]
    numbers[0][4], numbers[1][3] = 1, 0
    prepare_mom_calculation(atoms.calc, atoms, numbers)
    return atoms


def bands(**parameters):
    atoms = ours(systems.silicon(**parameters))
    atoms.get_potential_energy()
    atoms.calc = atoms.calc.fixed_density(kpts=[(0, 0, 0), (0.3, 0, 0)], symmetry='off',
                                          txt=None)
    return atoms


def moved_onto_a_symmetry():
    atoms = ours(shaken(systems.silicon()))
    atoms.get_potential_energy()
    atoms.positions[:] = systems.silicon()[0].positions
    return atoms


def electrode(**parameters):
    return electrodes.charged(electrodes.aluminium(**parameters),
                              {'target_potential': 3.5}, **electrodes.OURS)[0]


KINDS = {
    'pw': lambda: ours(shaken(systems.silicon())),
    'fd': lambda: ours(shaken(systems.h2())),
    'lcao': lambda: ours(systems.h2(**LCAO)),
    'magnet': lambda: ours(systems.iron()),
    'spinors': lambda: ours(systems.tilted_iron()),
    'meta-GGA': lambda: ours(systems.silicon(xc='TPSS')),
    'hybrid': lambda: ours(systems.silicon(xc='HSE06', kpts=systems.CENTRED)),
    'electrode': electrode,
    'lcao electrode': lambda: electrode(**electrodes.LCAO),
    'excited': excited,
    'bands': bands,
    'more symmetric than its start': moved_onto_a_symmetry,
    'legacy': lambda: ours(shaken(systems.silicon(legacy_gpaw=True))),
    'legacy GLLBSC': lambda: ours(systems.silicon(xc='GLLBSC')),
    'legacy hybrid': lambda: ours(systems.h2(xc='PBE0')),
    'legacy excited': lambda: excited(legacy_gpaw=True, **LCAO),
    'legacy bands': lambda: bands(xc='GLLBSC')}


@pytest.mark.parametrize('kind', KINDS)
def test_a_right_result_is_confirmed_in_a_few_iterations(kind):
    results = results_of(atoms := KINDS[kind]())
    report = gm.verify(atoms)
    assert report.ok and not report.by_residual and report.iterations <= 6, report
    names = {check.name for check in report.checks}
    assert [name in names for name in ('forces', 'stress', 'potential')] == [
        bool(each.size) for each in (results.forces, results.stress, results.potential)]
    assert 'bands' in kind or {'residual', 'energy', 'free_energy', 'moments'} <= names


@pytest.mark.parametrize('make', [
    lambda: ours(shaken(systems.iron(symmetry='off', kpts=(2, 2, 1)))), electrode,
    lambda: ours(shaken(systems.silicon(legacy_gpaw=True)))])
def test_it_changes_nothing_in_the_calculator(make):
    def path(look):
        (atoms := make()).get_potential_energy()
        look(atoms)
        found = [*atoms.calc.get_eigenvalues(), *atoms.get_forces().flat]
        atoms.positions[0, 2] += 0.02
        return [*found, atoms.get_potential_energy(), systems.iterations(atoms)]

    assert path(gm.verify) == pytest.approx(path(lambda atoms: None), abs=1e-9)


def test_none_of_our_code_runs_in_gpaws_iterations():
    (atoms := ours(systems.silicon())).get_stress()
    files = set()

    def note(frame, event, argument):
        if 'gpaw_mixers' in (name := frame.f_code.co_filename):
            files.add(name.partition('gpaw_mixers/')[2])

    sys.setprofile(note)
    try:
        assert gm.verify(atoms).ok
    finally:
        sys.setprofile(None)
    assert 'verification/gpaw_twin.py' in files
    assert not [name for name in files if name.startswith((
        'stand_ins', 'eigensolver', 'screening', 'mixing', 'joined_loop'))]


@pytest.fixture(scope='module')
def iron():
    results_of(atoms := ours(systems.iron(kpts=(2, 2, 2))))
    return atoms


@pytest.mark.parametrize('key, name', [
    ('energy', 'energy'), ('free_energy', 'free_energy'), ('magmoms', 'moments'),
    ('magmom', 'moment'), ('forces', 'forces'), ('stress', 'stress')])
@pytest.mark.parametrize('error', [0.01, np.nan])
def test_each_wrong_result_fails(iron, key, name, error, monkeypatch):
    results = iron.calc.dft.results
    monkeypatch.setitem(results, key, results[key] + error)
    report = gm.verify(iron)
    assert report.failures == [name] and not report and 'NOT confirm' in str(report)


def test_wrong_levels_and_a_wrong_potential_fail():
    (atoms := electrode()).get_potential_energy()
    atoms.calc.dft.results['electrode_potential'] += 1e-3
    next(iter(atoms.calc.dft.ibzwfs)).eig_n[0] += 1e-3
    assert gm.verify(atoms).failures == ['potential', 'levels']


def test_wrong_states_and_a_wrong_density_fail():
    (atoms := ours(systems.silicon())).get_potential_energy()
    states = next(iter(atoms.calc.dft.ibzwfs)).psit_nX.data
    states[0, 5] += 1e-2 * abs(states).max()
    assert 'eigenstates' in gm.verify(atoms).failures
    atoms = converge(systems.h2(**LCAO), gm.Auto())
    density = atoms.calc.dft.density.nt_sR.data
    density += 0.01 * (np.roll(density, 1, axis=1) - density)
    assert 'residual' in gm.verify(atoms).failures


def spoil_a_stand_in(monkeypatch):
    right = SphereCorrections.calculate_paw_correction
    monkeypatch.setattr(SphereCorrections, 'calculate_paw_correction',
                        lambda *given, **more: right(*given, **more) + 1e-3)


def test_a_stand_in_that_errs_is_found(monkeypatch):
    spoil_a_stand_in(monkeypatch)
    (atoms := ours(systems.silicon())).get_potential_energy()
    assert gm.verify(atoms).failures == ['energy', 'free_energy']


def test_a_state_that_gpaw_would_leave_is_confirmed_by_its_residual(monkeypatch):
    # GPAW's criterion for the energy needs three iterations, so it cannot stay.
    monkeypatch.setattr(verifying, 'MOST_ITERATIONS', 2)
    (atoms := ours(systems.iron())).get_forces()
    report = gm.verify(atoms)
    assert report.ok and report.by_residual and 'saddle point' in str(report)
    atoms.calc.dft.results['forces'] = atoms.calc.dft.results['forces'] + 0.01
    assert gm.verify(atoms).failures == ['forces']


def test_a_file_a_dft_and_gpaws_own_solvers(tmp_path):
    atoms = converge(systems.h2(), None)
    assert gm.verify(atoms.calc).ok
    for mode in ('', 'all'):
        atoms.calc.write(tmp_path / f'{mode}.gpw', mode=mode)
    assert gm.verify(gm.restart(tmp_path / 'all.gpw')[0]).ok
    with pytest.raises(ValueError, match="mode='all'"):
        gm.verify(GPAW(tmp_path / '.gpw'))
    dft = DFT(atoms, mode='fd', h=0.3, txt=None, mixer=gm.Auto())
    assert gm.verify(dft).ok and not dft.results


def test_what_has_no_result_is_refused():
    atoms = ours(shaken(systems.h2(symmetry='off')))
    with pytest.raises(ValueError, match='no converged result'):
        gm.verify(atoms)
    atoms.get_potential_energy()
    atoms.positions[0, 2] += 0.1
    with pytest.raises(ValueError, match='atoms have changed'):
        gm.verify(atoms)
    for other in (None, EMT(), 'a.gpw'):
        with pytest.raises(TypeError, match='takes a GPAW calculator'):
            gm.verify(other)


@pytest.mark.parametrize('version, ranks', [('installed', 2), ('26.7.0', 1),
                                            ('25.7.0', 1)])
def test_other_versions_and_two_ranks(version, ranks, tmp_path):
    backend = {'GPAW_MPI_BACKEND': 'cgpaw'} if ranks > 1 else {}
    launch(version, [PROGRAMS / 'verifying.py'], tmp_path, ranks, **backend)
    found = json.loads((tmp_path / 'result.json').read_text())
    assert len(found) > 1 and found == dict.fromkeys(found, [[], True, ['energy']])


SCRIPT = """
import sys
from ase.build import molecule
from ase.optimize import BFGS
from gpaw import GPAW
from gpaw_mixers.stand_ins.gpaw_spheres import SphereCorrections

def hydrogen(**more):
    return molecule('H2', vacuum=1.5, calculator=GPAW(mode='pw', txt=None, **more))

BFGS(atoms := hydrogen(), logfile=None).run(0.05)
atoms.calc.fixed_density(txt=None)
hydrogen(legacy_gpaw=True).get_forces()
hydrogen(convergence={'maximum iterations': 2}).get_potential_energy()
if sys.argv[1:]:
    right = SphereCorrections.calculate_paw_correction
    SphereCorrections.calculate_paw_correction = (
        lambda *given, **more: right(*given, **more) + 1e-3)
    hydrogen().get_potential_energy()
print('the end')
sys.exit()
"""


def test_the_command_verifies_the_first_exact_result_of_each_calculator(tmp_path):
    (tmp_path / 'a.py').write_text(SCRIPT)
    command = ['-m', 'gpaw_mixers', 'run', '--verify', '--follow-forces', 'a.py']
    output = launch('installed', command, tmp_path)
    assert 'confirms 3 of 3 results' in output and 'stress' in output
    with pytest.raises(AssertionError, match='(?s)NOT confirm.*the end.*3 of 4'):
        launch('installed', [*command, 'spoil'], tmp_path, PYTHONUNBUFFERED='1')
