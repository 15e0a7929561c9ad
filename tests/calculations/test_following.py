"""``follow_forces`` ends where a plain relaxation does, and as exactly."""

import json

import numpy as np
import pytest
import relaxing
import small_systems as systems
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.io import read
from ase.mep.neb import NEBOptimizer
from ase.optimize import BFGS
from ase.optimize.precon import PreconLBFGS
from ase.optimize.sciopt import SciPyFmin, SciPyFminBFGS
from defaults import remembered
from gpaw import GPAW
from launching import PROGRAMS, launch
from relaxing import (FMAX, assert_exact, count_iterations, optimiser, ours,
                      plain_relaxation, silicon)
from small_systems import attach, pw

import gpaw_mixers as gm


def symmetric_cell():
    return bulk('AlP', 'zincblende', 5.3), {'mode': pw(150), 'kpts': (2, 2, 2),
                                            'gpts': (12, 12, 12)}


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


@pytest.mark.parametrize('system, method, moving', [
    pytest.param(silicon(), 'BFGS', None, id='pw'),
    slow(silicon(), 'QuasiNewton', None, id='line search'),
    slow(silicon(), 'FIRE', None, id='FIRE'),
    slow(relaxing.water(), 'LBFGS', None, id='fd'),
    slow(relaxing.water(mode='lcao', basis='sz(dzp)'), 'BFGS', None, id='lcao'),
    slow(silicon(xc='HSE06'), 'BFGS', None, id='hybrid'),
    slow(silicon(xc='TPSS'), 'BFGS', None, id='meta-GGA'),
    slow(relaxing.alloy(), 'BFGS', None, id='magnet'),
    slow(systems.polar_slab(), 'BFGS', None, id='symmetric slab'),
    slow(symmetric_cell(), 'BFGS', 'FrechetCellFilter', id='symmetric cell'),
    slow(symmetric_cell(), 'BFGS', 'StrainFilter', id='strain')])
def test_it_ends_exactly_in_the_plain_minimum(system, method, moving):
    atoms, plain = ours(system), plain_relaxation(system, method, moving)
    iterations, following = count_iterations(atoms), optimiser(atoms, method, moving)
    assert gm.follow_forces(following) is following
    assert following.run(FMAX, 60)
    atoms.get_forces()  # a strain alone needs none
    assert_exact(atoms, system, bool(moving))
    assert following.gradient_converged(following.optimizable.get_gradient())
    assert atoms.get_potential_energy() == pytest.approx(plain['energy'], abs=1.5e-3)
    assert atoms.get_magnetic_moments() == pytest.approx(plain['moments'], abs=0.02)
    assert following.nsteps <= 1.1 * plain['steps'] + 2
    assert len(iterations) <= 20 + 3 * iterations.count(1)


@pytest.mark.slow
def test_a_step_without_curvature_leads_to_no_other_minimum():
    atoms = bulk('Be')
    atoms.set_cell(atoms.cell @ [[1, 0, 0], [0.012, 1, 0], [0, -0.01, 1]], True)
    atoms.rattle(0.04, seed=77)
    system = atoms, {'mode': pw(170), 'xc': 'PBE', 'gpts': (12, 12, 16),
                     'kpts': {'size': (3, 2, 1), 'gamma': True},
                     'occupations': {'name': 'fermi-dirac', 'width': 0.1},
                     **relaxing.UNSYMMETRIC}
    atoms, plain = ours(system), plain_relaxation(system, 'BFGS', 'FrechetCellFilter')
    assert gm.follow_forces(optimiser(atoms, moving='FrechetCellFilter')).run(FMAX, 60)
    assert atoms.get_potential_energy() == pytest.approx(plain['energy'], abs=0.01)


def test_frames_and_the_log_say_how_loose_they_are(tmp_path):
    log, trajectory = tmp_path / 'log.txt', tmp_path / 'steps.traj'
    atoms = ours(silicon(), txt=log)
    gm.follow_forces(optimiser(atoms, trajectory=str(trajectory))).run(FMAX)
    *frames, last = read(trajectory, ':')
    assert len(frames) > 2 and last.info == {}
    assert (last.get_forces() == atoms.get_forces()).all()
    check = ours(silicon())
    for frame in frames:
        check.positions = frame.positions
        error = np.linalg.norm(frame.get_forces() - check.get_forces(), axis=1).max()
        assert frame.info['loose'] and error < frame.info['force_error']
        assert f"{frame.info['force_error']:.2g} eV/Å" in log.read_text()
    atoms.calc.log.fd.flush()
    assert read(log).get_forces() == pytest.approx(atoms.get_forces(), abs=1e-5)
    verdict = gm.diagnose(log)
    assert verdict.runs == verdict.converged_runs == len(frames) + 1
    assert not verdict.findings and not gm.diagnose(log, run=2).findings


@pytest.mark.parametrize('steps', [0, 2])
def test_it_is_exact_when_the_steps_run_out(steps):
    following = gm.follow_forces(optimiser(atoms := ours(silicon())))
    assert not following.run(1e-3, steps)
    assert_exact(atoms, silicon())
    assert following.run(fmax=FMAX)  # and it can go on


def test_it_goes_on_if_only_the_loose_forces_were_small(monkeypatch):
    from gpaw_mixers.relaxation import gpaw_loose_run as loose_run

    def too_small(*arguments, correct=loose_run.corrected_results):
        corrected = correct(*arguments)
        corrected.results['forces'] *= 0
        return corrected

    monkeypatch.setattr(loose_run, 'corrected_results', too_small)
    assert gm.follow_forces(optimiser(atoms := ours(silicon()))).run(FMAX)
    assert np.linalg.norm(atoms.get_forces(), axis=1).max() < FMAX


@pytest.mark.parametrize('way', ['error', 'break'])
def test_a_relaxation_that_is_left_leaves_no_loose_result(way):
    atoms = ours(silicon(convergence={'density': 2e-6, 'forces': 1e-3}))
    calc, following = atoms.calc, gm.follow_forces(optimiser(atoms))
    before = str(calc.params)
    if way == 'error':
        following.attach(lambda: 1 / (2 - following.nsteps))
        with pytest.raises(ZeroDivisionError):
            following.run(FMAX)
    else:
        for _ in following.irun(FMAX):
            if following.nsteps == 2:
                assert atoms.info['loose']
                break
    assert atoms.calc is calc and str(calc.params) == before and not calc.results
    assert calc.dft.scf_loop.convergence['density'].tol == 2e-6
    atoms.get_forces()
    assert_exact(atoms, silicon())


@pytest.mark.parametrize('bound_early', [False, True])
def test_a_file_written_on_the_way_holds_nothing_loose(bound_early, tmp_path):
    atoms, path = ours(silicon()), tmp_path / 'step.gpw'
    following = gm.follow_forces(optimiser(atoms))
    following.attach(atoms.calc.write if bound_early
                     else lambda path: atoms.calc.write(path), -2, path)
    assert following.run(FMAX)
    assert_exact(atoms, silicon())
    calc = GPAW(path)
    assert calc.params.convergence == systems.TIGHT
    stored = calc.get_atoms()
    stored.get_potential_energy()
    stored.get_forces()
    assert_exact(stored, silicon())


def test_a_magnets_first_run_is_exact():
    atoms = ours(relaxing.alloy())
    steps = gm.follow_forces(optimiser(atoms)).irun(FMAX)
    next(steps)
    assert 'loose' not in atoms.info and 'forces' in atoms.calc.calc.results
    next(steps)
    assert atoms.info['loose']


@pytest.mark.slow
@pytest.mark.parametrize('make', [
    lambda atoms: PreconLBFGS(atoms, logfile=None, precon=None),
    lambda atoms: SciPyFminBFGS(atoms, logfile=None),
    *(lambda atoms, method=method: optimiser(atoms, method) for method in (
        'LBFGSLineSearch', 'MDMin', 'GPMin', 'GoodOldQuasiNewton', 'ODE12r'))])
def test_ases_other_optimisers_with_a_constraint(make):
    atoms = ours(silicon())
    atoms.set_constraint(FixAtoms([0]))
    gm.follow_forces(make(atoms)).run(fmax=FMAX, steps=60)
    assert_exact(atoms, silicon())
    assert not atoms.positions[0].any()
    assert np.linalg.norm(atoms.get_forces(), axis=1).max() < FMAX
    assert atoms.get_potential_energy() == pytest.approx(
        plain_relaxation(silicon())['energy'], abs=1.5e-3)


def test_a_line_search_gets_energies_that_it_can_compare():
    atoms, check, seen = ours(silicon()), ours(silicon()), []
    following = gm.follow_forces(optimiser(atoms, 'QuasiNewton'))
    following.attach(lambda: seen.append((atoms.get_positions(),
                                          atoms.get_potential_energy())))
    assert following.run(0.005)
    check.positions = seen[-2][0]
    assert seen[-2][1] == pytest.approx(check.get_potential_energy(), abs=1e-6)


def test_it_serves_gpaws_own_mixer_and_eigensolver():
    atoms = attach(silicon(), None)
    iterations = count_iterations(atoms)
    assert gm.follow_forces(optimiser(atoms)).run(FMAX)
    assert_exact(atoms, silicon())
    assert len(iterations) < 15 + 4 * iterations.count(1)


def plain_band(climb):
    band = relaxing.band(lambda system: attach(system, None), climb=climb)
    assert BFGS(band, logfile=None).run(FMAX)
    return max(image.get_potential_energy() for image in band.images[1:-1])


@pytest.mark.slow
@pytest.mark.parametrize('method, climb', [(BFGS, True), (NEBOptimizer, False)])
def test_a_band_finds_the_plain_barrier(method, climb):
    band = relaxing.band(ours, climb=climb)
    assert gm.follow_forces(method(band, logfile=None)).run(fmax=FMAX, steps=80)
    for image in band.images[1:-1]:
        assert_exact(image, (image, relaxing.OF_BAND))
    assert max(image.get_potential_energy() for image in band.images[1:-1]
               ) == pytest.approx(remembered(plain_band, climb),
                                  abs=2e-3 if climb else 1e-2)  # else on a slope


@pytest.mark.slow
def test_two_ranks(tmp_path):
    printed = launch('installed', [PROGRAMS / 'following.py'], tmp_path, 2,
                     GPAW_MPI_BACKEND='cgpaw')
    found = json.loads(printed.splitlines()[-1])
    assert found.pop('band') == pytest.approx(remembered(plain_band, True), abs=2e-3)
    assert found.pop('fd') == pytest.approx(
        plain_relaxation(relaxing.water(), 'LBFGS')['energy'], abs=1.5e-3)
    assert found == pytest.approx(dict.fromkeys(
        ['domain', 'band states'], plain_relaxation(silicon())['energy']), abs=1.5e-3)


@pytest.mark.slow
def test_the_command_reaches_each_optimiser_that_drives_gpaw(tmp_path):
    (tmp_path / 'old.py').write_text('''if True:
        import quick_gpaw, relaxing
        from ase.calculators.emt import EMT
        from ase.optimize import LBFGS
        copper = relaxing.bulk('Cu') * 2
        copper.rattle(0.03)
        copper.calc = EMT()
        assert LBFGS(copper).run(0.05)
        atoms = relaxing.attach(relaxing.silicon(), None)
        assert LBFGS(atoms, trajectory='steps.traj').run(relaxing.FMAX)
        relaxing.assert_exact(atoms, relaxing.silicon())''')
    launch('installed', ['-m', 'gpaw_mixers', 'run', '--follow-forces', 'old.py'],
           tmp_path)
    *frames, last = read(tmp_path / 'steps.traj', ':')
    assert frames and all(frame.info['loose'] for frame in frames) and not last.info


def with_emt():
    atoms = bulk('Cu')
    atoms.calc = EMT()
    return atoms


def shared_band():
    band = relaxing.band(ours, allow_shared_calculator=True)
    band.images[2].calc = band.images[1].calc
    return band


@pytest.mark.parametrize('make, reason', [
    (lambda: BFGS(with_emt()), 'not EMT'),
    (lambda: BFGS(ours(silicon(), legacy_gpaw=True)), 'legacy'),
    (lambda: BFGS(attach(systems.h2(**systems.DIRECT), None)), 'direct minimisation'),
    (lambda: BFGS(shared_band()), 'of its own'),
    (lambda: SciPyFmin(ours(silicon())), 'uses no forces')])
def test_what_it_cannot_serve_is_refused_at_once(make, reason):
    with pytest.raises(ValueError, match=reason):
        gm.follow_forces(make())


def test_it_takes_only_an_optimiser():
    with pytest.raises(TypeError, match='not Atoms'):
        gm.follow_forces(with_emt())
