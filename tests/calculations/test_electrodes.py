"""A set potential is reached in one run, and the solvent's potential stays GPAW's."""

import json

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.constraints import FixAtoms
from ase.io import read
from ase.optimize import BFGS
from defaults import remembered
from electrodes import (LCAO, OURS, aluminium, assert_same, by_default, carbon_sheet,
                        charged, immersed, results, silicon_sheet)
from gpaw import GPAW
from gpaw.extensions.electrochemistry.potentiostat import (DirectOptimizer,
                                                           PotentialConvergenceError)
from gpaw.solvation import Solvation, get_HW14_water_kwargs
from launching import PROGRAMS, launch
from relaxing import count_iterations
from small_systems import attach, pw
from verdicts import advice_of, said_in

import gpaw_mixers as gm
from gpaw_mixers.electrodes.charging import TAKEOVER
from gpaw_mixers.seam.extending import changed, gpaws_class
from gpaw_mixers.seam.solvers import nested

pytestmark = pytest.mark.filterwarnings('ignore::UserWarning:gpaw.solvation')
SET = {'target_potential': 3.5}


def copper_sheet():
    """Its cavity has a sharp edge."""
    return immersed(Atoms('Cu', cell=[2.5, 2.5, 0]), mode='fd', gpts=(12, 12, 64))


def nickel_sheet():
    return immersed(Atoms('Ni', cell=[2.5, 2.5, 0], magmoms=[1.0]), mode=pw(280))


@pytest.mark.parametrize('system, target', [
    pytest.param(aluminium(), 3.5, id='symmetric'),
    *(pytest.param(system, target, id=name, marks=pytest.mark.slow)
      for name, system, target in [
          ('distorted', aluminium(0.1), 3.5), ('lcao', aluminium(0.1, **LCAO), 3.5),
          ('fd', aluminium(mode='fd', gpts=(8, 8, 48)), 5.0),
          ('small atoms, fd', copper_sheet(), 4.5),
          ('graphene', carbon_sheet(), 3.4), ('gap', silicon_sheet(), 4.0),
          ('across the gap', silicon_sheet(), 2.8), ('magnet', nickel_sheet(), 4.5)])])
def test_the_potentiostat_is_content_at_its_first_look(system, target):
    atoms, sjm = charged(system, {'target_potential': target}, **OURS)
    seen = count_iterations(atoms)
    assert_same(results(atoms, sjm), by_default(system, target))
    assert seen.count(1) == 1 and len(seen) <= 20
    assert sjm.electrode_potential == pytest.approx(target, abs=0.005)


def test_the_trace_the_log_and_the_file_have_the_charge(tmp_path):
    log = tmp_path / 'log.txt'
    atoms, sjm = charged(aluminium(), SET, txt=log, **OURS)
    energy, trace = atoms.get_potential_energy(), gm.get_trace(atoms)
    assert trace.steps[0].excess == 0 and trace.target_potential == 3.5
    assert trace.steps[-1].excess == pytest.approx(sjm.excess_electrons, abs=1e-4)
    assert trace.steps[-1].potential == pytest.approx(3.5, abs=0.005)
    assert 'potential (V)' in [axes.get_ylabel() for axes in trace.plot().axes]
    logged = gm.diagnose(log)
    assert not logged.findings and logged.trace.potential_tolerance == 0.005
    assert np.allclose(logged.trace.attempts,
                       [[sjm.excess_electrons, sjm.electrode_potential]], atol=1e-5)
    atoms.calc.write(tmp_path / 'a.gpw')
    stored = GPAW(tmp_path / 'a.gpw')
    assert stored.results['energy'] == pytest.approx(energy, abs=1e-10)
    assert stored.params.extensions[0].excess_electrons == sjm.excess_electrons


@pytest.mark.slow
def test_a_new_target_and_a_path_take_one_run_each():
    atoms, sjm = charged(aluminium(0.1), {'target_potential': 4.5}, **OURS)
    atoms.get_potential_energy()
    sjm.change(SET)
    assert_same(results(atoms, sjm), by_default(aluminium(0.1), 3.5))
    seen = count_iterations(atoms)
    for _ in range(4):
        atoms.positions[1, 2] += 0.02
        atoms.get_potential_energy()
        assert sjm.electrode_potential == pytest.approx(3.5, abs=0.005)
    assert seen.count(1) == 4 and seen[-1] <= 7


def test_a_fixed_charge_stays():
    atoms, sjm = charged(aluminium(), {'excess_electrons': 0.02}, **OURS)
    atoms.get_potential_energy()
    assert sjm.excess_electrons == 0.02 and not gm.get_trace(atoms).target_potential


@pytest.mark.slow
def test_a_run_without_a_criterion_for_the_density_ends():
    system = aluminium(convergence={'density': np.inf, 'energy': 1e-6})
    atoms, sjm = charged(system, SET, **OURS)
    seen = count_iterations(atoms)
    assert atoms.get_potential_energy() == pytest.approx(
        by_default(aluminium(), 3.5)['energy'], abs=2e-4)
    assert len(seen) < 25


def charges_on_a_path(system, control, **solvers):
    atoms, sjm = charged(system, control, **solvers)
    charges = []
    for _ in range(3):
        atoms.get_potential_energy()
        charges.append(sjm.excess_electrons)
        atoms.positions[1, 2] += 0.02
    return charges


@pytest.mark.slow
def test_always_adjust_takes_gpaws_own_steps_within_the_tolerance():
    control = SET | {'always_adjust': True, 'tol': 1.5}
    assert charges_on_a_path(aluminium(), control, **OURS) == pytest.approx(
        remembered(charges_on_a_path, aluminium(), control), abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize('why', ['few iterations', 'a subclass'])
def test_gpaws_loop_takes_over_and_the_log_says_so(why, tmp_path):
    class Own(DirectOptimizer):
        pass

    control, limit, words = {
        'few iterations': (SET | {'max_potential_stepsize': 2e-4, 'tol': 2e-4}, 30,
                           TAKEOVER),
        'a subclass': ({'optimizer': Own(**SET, tol=2e-4)}, 99, 'do not know Own')}[why]
    atoms, sjm = charged(aluminium(), control, maxiter=limit, **OURS,
                         txt=tmp_path / 'log.txt')
    seen = count_iterations(atoms)
    assert_same(results(atoms, sjm), by_default(aluminium(), 3.5))
    assert seen.count(1) > 1
    assert words in (tmp_path / 'log.txt').read_text()


@pytest.mark.slow
@pytest.mark.parametrize('mixer', [None, gm.Pulay(preconditioner='ldos')])
def test_a_potential_that_does_not_settle_gets_a_verdict_that_cures(mixer, tmp_path):
    log, control = tmp_path / 'log.txt', SET | {'max_iters': 2, 'tol': 1e-4}
    atoms, _ = charged(aluminium(), control, mixer=mixer, txt=log)
    with pytest.raises(PotentialConvergenceError):
        atoms.get_potential_energy()
    verdict = gm.diagnose(log)
    assert verdict.failed and verdict.causes == ['potential']
    if mixer:
        assert said_in(log) == str(gm.diagnose(atoms)) and said_in(log) in str(verdict)
    assert_same(results(*charged(aluminium(), control, **advice_of(verdict))),
                by_default(aluminium(), 3.5))


@pytest.mark.parametrize('attempts, words, paste', [
    ([[0, 5.0], [1e-3, 2.9], [4e-4, 3.0]], 'crosses a gap', "'width': 0.2"),
    ([[0, 4.2], *[[0.02, 3.5 + 0.01 * (-1)**i] for i in range(6)]], 'scatters', ''),
    ([[0, 4.2], [0.3, 3.8], [0.6, 4.1]], 'no lower than 3.80 V', ''),
    ([[0, 4.2], [0.01, 3.9]], 'max_iters', '')])
def test_the_verdict_tells_a_gap_from_noise(attempts, words, paste):
    trace = gm.Trace('Auto()', converged=False, unmet=['electrode potential'],
                     target_potential=3.5, potential_tolerance=0.005, attempts=attempts,
                     occupations=systems.SMEARED)
    (finding,) = gm.diagnose(trace).findings
    assert words in finding.evidence + finding.advice and paste in finding.paste


@pytest.mark.slow
def test_a_relaxation_at_a_set_potential_follows_the_forces(tmp_path):
    atoms, sjm = charged(aluminium(0.05, symmetry={'point_group': False},
                                   occupations={**systems.SMEARED, 'width': 0.3}),
                         SET, **OURS)
    atoms.set_constraint(FixAtoms([0]))
    seen, path = count_iterations(atoms), tmp_path / 'a.traj'
    assert gm.follow_forces(BFGS(atoms, logfile=None, trajectory=path)).run(0.03, 40)
    *frames, last = read(path, ':')
    assert all(frame.info['loose'] for frame in frames[1:-1])
    assert 'loose' not in last.info
    assert len(seen) < 18.5 + 3.5 * len(frames)
    fresh, check = charged((atoms, atoms.calc.params.todict() | {'txt': None}), SET,
                           **OURS)
    assert_same(results(atoms, sjm), results(fresh, check))
    fresh.positions = frames[-2].positions
    assert frames[-2].get_potential_energy() == pytest.approx(  # both are grand
        fresh.get_potential_energy(), abs=2e-3)


@pytest.mark.slow
def test_two_ranks(tmp_path):
    printed = launch('installed', ['-W', 'ignore', PROGRAMS / 'charging.py'], tmp_path,
                     2, GPAW_MPI_BACKEND='cgpaw')
    for name, found in json.loads(printed.splitlines()[-1]).items():
        assert_same(found, by_default(aluminium(0.1, **LCAO if 'lcao' in name else {}),
                                      3.5))


def dissolved(system, **solvers):
    return attach(system, **{'mixer': None} | solvers,
                  extensions=[Solvation(**get_HW14_water_kwargs())])


def in_water(system):
    atoms = dissolved(system)
    return atoms.get_potential_energy(), atoms.get_forces()


@pytest.mark.parametrize('name, parameters', [
    ('pw', {'mode': pw(150), 'h': None}),
    pytest.param('fd', {}, marks=pytest.mark.slow),
    pytest.param('ion', {'charge': 1, 'occupations': systems.SMEARED},
                 marks=pytest.mark.slow)])
def test_the_last_potential_meets_gpaws_own_tolerance(name, parameters):
    system = systems.shaken(systems.water(**{'h': 0.3} | parameters))
    system[0].center(vacuum=3)
    atoms = dissolved(system, **OURS)
    energy, forces = remembered(in_water, system)
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-4)
    assert atoms.get_forces() == pytest.approx(np.array(forces), abs=1e-3)
    dft = atoms.calc.dft
    *_, solver = nested(dft.pot_calc.poisson_solver)
    method, steps = '_pcg' if name == 'pw' else 'solve_neutral', []
    gpaws = getattr(gpaws_class(type(solver)), method)
    with changed(solver, reduction=np.inf, **{
            method: lambda *a, **k: steps.append(gpaws(solver, *a, **k)) or steps[-1]}):
        dft.pot_calc.calculate(dft.density, dft.ibzwfs, dft.potential.vHt_x)
    # Multigrid judges only after its first cycle.
    assert steps[0][1]['niter'] == 0 if name == 'pw' else steps == [1]


def test_the_solvent_stays_through_a_change():
    wider = {'occupations': {**systems.SMEARED, 'width': 0.2}}
    atoms, sjm = charged(aluminium(0.1), {'target_potential': 4.4}, **OURS)
    atoms.get_potential_energy()
    atoms.calc.dft.change(**wider)
    assert_same(results(atoms, sjm), by_default(aluminium(0.1, **wider), 4.4))


@pytest.mark.parametrize('mode', [{'mode': pw(150)}, {'mode': 'fd', 'h': 0.3}])
def test_a_solvent_serves_a_second_calculator(mode):
    water = Solvation(**get_HW14_water_kwargs())
    first, second = (attach(systems.water(**mode), **OURS, extensions=[water])
                     .get_potential_energy() for _ in range(2))
    assert second == pytest.approx(first, abs=1e-6)
