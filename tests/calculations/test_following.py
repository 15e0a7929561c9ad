"""``follow_forces`` ends where a plain relaxation does, and as exactly."""

import json
from functools import partial

import numpy as np
import pytest
import relaxing
import small_systems as systems
from ase import Atoms
from ase.build import bulk, molecule
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator
from ase.calculators.morse import MorsePotential
from ase.constraints import FixAtoms
from ase.io import read
from ase.mep.neb import NEBOptimizer
from ase.optimize import BFGS
from ase.optimize.precon import PreconLBFGS
from ase.optimize.sciopt import SciPyFmin, SciPyFminBFGS
from defaults import remembered
from gpaw.convergence_criteria import Forces
from gpaw.dft import DFT
from launching import PROGRAMS, launch
from relaxing import (FMAX, assert_exact, count_iterations, optimiser, ours,
                      plain_relaxation, silicon)
from small_systems import attach, pw

import gpaw_mixers as gm

PAIRS = partial(MorsePotential, epsilon=0.1, r0=2.5, rho0=3)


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


def frames_of(atoms, path, moving=None, fmax=FMAX, steps=60):
    gm.follow_forces(optimiser(atoms, moving=moving, trajectory=path)).run(fmax, steps)
    return read(path, ':')


def test_a_magnets_first_run_is_exact(tmp_path):
    first, second, _ = frames_of(ours(relaxing.alloy()), tmp_path / 'a.traj', steps=2)
    assert not first.info and second.info['loose']


def open_shell(symbol, a, moment, ecut):
    atoms = bulk(symbol, 'fcc', a=a)
    atoms.set_cell(atoms.cell * [1, 1, 1.04], scale_atoms=True)
    atoms.set_initial_magnetic_moments([moment])
    return atoms, {'mode': pw(ecut), 'xc': 'PBE', 'kpts': (2, 2, 2)}


def rattled(name, **parameters):
    atoms = molecule(name, vacuum=2.5 if parameters else 2.0)
    atoms.rattle(0.05, seed=7)
    return atoms, {'mode': pw(250), 'symmetry': 'off', **parameters}


@pytest.mark.slow
@pytest.mark.parametrize('system, moving', [
    (open_shell('Sm', 5.0, 5.5, 400), 'FrechetCellFilter'),
    (open_shell('Cu', 3.8, 0.0, 350), 'FrechetCellFilter'), (rattled('H2'), None),
    (rattled('HF'), None), (rattled('NH3'), None),
    (rattled('H2O', mode='fd', h=0.25), None),
    (rattled('H2', mode='fd', h=0.3), None),  # its grid lacks its inversion
    (rattled('LiH', mode='lcao', basis='dzp', h=0.25), None)])
def test_the_stated_error_is_never_under_half_the_true_one(system, moving, tmp_path):
    frames = frames_of(atoms := ours(system), tmp_path / 'a.traj', moving, 0.01, 4)
    loose = [frame for frame in frames if frame.info]
    assert len(loose) > 1
    for frame in reversed(loose):
        atoms.cell, atoms.positions = frame.cell, frame.positions
        errors = frame.get_forces() - atoms.get_forces()
        if moving:
            errors = atoms.get_volume() * (frame.get_stress(False)
                                           - atoms.get_stress(False))
        assert np.linalg.norm(errors, axis=1).max() < 2 * frame.info['force_error']


@pytest.mark.slow
@pytest.mark.parametrize('parameters', [{'mode': pw(250)}, {'mode': 'fd', 'h': 0.25}])
def test_flat_ammonia_stays_flat_without_gpaws_symmetry(parameters, tmp_path):
    atoms = Atoms('NH3', [[0, 0, 0], *([1.15 * np.cos(t), 1.15 * np.sin(t), 0]
                                       for t in (0, 2.0, 4.3))], pbc=True)
    atoms.center(vacuum=2.2)
    atoms = ours((atoms, {'symmetry': 'off', **parameters}))
    frames = frames_of(atoms, tmp_path / 'a.traj', fmax=0.02)
    assert len(frames) < 40 and sum(bool(frame.info) for frame in frames) > 5
    assert np.ptp(atoms.positions[:, 2]) < 1e-5


@pytest.mark.slow
def test_a_new_cell_starts_from_the_moments_of_a_loose_step(tmp_path):
    atoms = ours((bulk('Fe', a=2.75), {'mode': pw(300), 'kpts': (2, 2, 2)}))
    atoms.set_initial_magnetic_moments([3.5])
    *_, loose, _ = frames_of(atoms, tmp_path / 'a.traj', 'FrechetCellFilter', steps=2)
    assert loose.info['loose']
    assert atoms.calc.atoms.get_initial_magnetic_moments() == pytest.approx(
        loose.get_magnetic_moments())


def made_by_dft():
    atoms, parameters = silicon()
    dft = DFT(atoms, **parameters, mixer=gm.Auto(), eigensolver=gm.Adaptive(), txt=None)
    dft.calculate_forces()
    atoms.calc = dft.ase_calculator()
    return atoms


def summed():
    atoms = ours(silicon())
    atoms.calc = SumCalculator([SumCalculator([atoms.calc]), PAIRS()])
    return atoms


@pytest.mark.parametrize('make, extra', [
    (lambda: ours(silicon(convergence={'forces': Forces(1e-3, calc_last=False)})), 0),
    (made_by_dft, 0), (summed, 1)], ids=['forces criterion', 'DFT', 'sum'])
def test_other_calculators_take_loose_steps(make, extra, tmp_path):
    atoms = make()
    calc, (*frames, last) = atoms.calc, frames_of(atoms, tmp_path / 'a.traj')
    assert all(frame.info['loose'] for frame in frames[1:-1]) and not last.info
    assert atoms.calc is calc and len(frames) > 2
    for frame, margin in (frames[1], frames[1].info['force_error']), (last, 5e-4):
        fresh = ours((frame, silicon()[1]))
        assert frame.get_forces() == pytest.approx(
            fresh.get_forces() + extra * PAIRS().get_forces(frame), abs=margin)
    assert calc.results['forces'] == pytest.approx(last.get_forces())
    assert np.linalg.norm(last.get_forces(), axis=1).max() < FMAX


@pytest.mark.slow
@pytest.mark.parametrize('make', [
    lambda atoms: PreconLBFGS(atoms, logfile=None, precon=None),
    lambda atoms: SciPyFminBFGS(atoms, logfile=None),
    *(lambda atoms, method=method: optimiser(atoms, method) for method in (
        'LBFGSLineSearch', 'MDMin', 'GPMin', 'GoodOldQuasiNewton', 'ODE12r'))])
def test_ases_other_optimisers_with_a_constraint(make):
    atoms = ours(silicon())
    atoms.set_constraint(FixAtoms([0]))
    following = gm.follow_forces(make(atoms))
    following.run(fmax=FMAX, steps=60)
    assert not following.said  # no reason for exact steps
    assert_exact(atoms, silicon())
    assert not atoms.positions[0].any()
    assert np.linalg.norm(atoms.get_forces(), axis=1).max() < FMAX
    assert atoms.get_potential_energy() == pytest.approx(
        plain_relaxation(silicon())['energy'], abs=1.5e-3)


def test_a_line_search_gets_energies_that_it_can_compare(tmp_path):
    path = tmp_path / 'a.traj'
    assert gm.follow_forces(optimiser(ours(silicon()), 'QuasiNewton',
                                      trajectory=path)).run(0.005)
    frame = read(path, -2)
    assert frame.info['loose'] and frame.get_potential_energy() == pytest.approx(
        ours((frame, silicon()[1])).get_potential_energy(), abs=1e-6)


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
def test_the_command_breaks_no_script_and_says_what_it_cannot_serve(tmp_path):
    printed = launch('installed', ['-m', 'gpaw_mixers', 'run', '--follow-forces',
                                   PROGRAMS / 'old_relaxations.py'], tmp_path)
    said = [line.partition('since ')[2] for line in printed.splitlines()
            if line.startswith('(gpaw-mixers) follow_forces')]
    assert [line[:22] for line in said] == [
        'each image needs a cal', 'we do not know the opt', "it needs GPAW's new ca",
        "it needs one of GPAW's"]
    for name in 'steps', 'sum':
        *frames, last = read(tmp_path / f'{name}.traj', ':')
        assert frames and all(each.info['loose'] for each in frames) and not last.info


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
