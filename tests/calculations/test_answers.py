"""The answer is the one asked for: every level that counts, and the start's order."""

import re

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms, units
from ase.build import bulk, fcc111, graphene, molecule
from ase.md.verlet import VelocityVerlet
from defaults import default
from small_systems import SMEARED, attach, converge, iterations, pw

import gpaw_mixers as gm
from gpaw_mixers.suites.answers import charged_sheet
from gpaw_mixers.suites.systems import SYSTEMS
from gpaw_mixers.sweep.case import draw
from gpaw_mixers.sweep.running import ScriptJob

SLOW = pytest.mark.slow
COMPLEX = {**pw(220), 'force_complex_dtype': True}  # as dense diagonalisation needs


def pair(system):
    return system.atoms, system.parameters


def ours(system, **extra):
    return converge(system, gm.Auto(), eigensolver=gm.Adaptive(), **extra)


def remarks_in(log, atoms):
    atoms.calc.log.fd.flush()
    text = log.read_text(encoding='utf-8')
    return re.findall(r'(?m)^\(gpaw-mixers\) (.*)', text[text.rindex('iter:'):])


def dense_levels(calc, count):
    calc.diagonalize_full_hamiltonian(nbands=count + 4)
    return calc.eigenvalues()[..., :count]


# The energies and moments of GPAW's defaults
@SLOW
@pytest.mark.parametrize('name, energy, moments', [
    ('graphene_anion', -18.441, [0, 0]), ('graphene_doped', -19.448, [0, 0]),
    ('fe_antiparallel', -16.718, [1.59, -1.59]),
    ('fe_anti_rattled', -16.886, [1.44, -1.44]), ('fe_no_moment', -7.749, [0]),
    ('co_no_moment_rattled', -14.774, [0, 0]),
    ('coo_u', -23.616, [2.62, -2.62, 0, 0])])
def test_the_state_is_the_defaults(name, energy, moments):
    atoms = ours(pair(SYSTEMS[name]()), maxiter=30)
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=2e-3)
    assert atoms.get_magnetic_moments() == pytest.approx(moments, abs=0.02)


def dimer(formula, length, moments, **parameters):
    atoms = Atoms(formula, [(0, 0, 0), (0, 0, length)], magmoms=moments)
    atoms.center(vacuum=2.3)
    return atoms, {'occupations': SMEARED, **parameters}


TRAPS = {
    'a weak magnet': (bulk('OPt', 'rocksalt', 4.08), {
        'mode': pw(450), 'kpts': systems.CENTRED, 'xc': 'PBE', 'magmoms': [-0.5, 1],
        'occupations': {'name': 'marzari-vanderbilt', 'width': 0.2}}),
    'an empty spin on an atom': dimer('CaH', 2.037, [1, 1], mode=pw(200), xc='RPBE'),
    "a ligand's seed": dimer('MnSe', 2.731, [2, 0.5], mode=pw(250),
                             symmetry={'point_group': False},
                             occupations={**SMEARED, 'width': 0.3}),
    'a negative core': (Atoms('Li', [3 * [2.3]], cell=3 * [4.6], magmoms=[1]),
                        {'mode': pw(140), 'xc': 'RPBE'}),
    'a meta-GGA in a vacuum': (graphene('BN', a=2.5, vacuum=5), {
        'mode': 'fd', 'h': 0.22, 'xc': 'MGGA_X_R2SCAN+MGGA_C_R2SCAN',
        'kpts': {'size': (3, 3, 1), 'gamma': True}})}


@SLOW
@pytest.mark.parametrize('name', TRAPS)
def test_a_trap_for_long_steps(name):
    atoms, expected = ours(TRAPS[name]), default(TRAPS[name])
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-4)
    assert atoms.get_magnetic_moments() == pytest.approx(expected.moments, abs=2e-3)
    assert iterations(atoms) <= 1.3 * expected.iterations


@SLOW
def test_a_non_collinear_order_is_kept():
    system = SYSTEMS['fe_anti_noncollinear']()
    moments = ours(pair(system)).calc.get_non_collinear_magnetic_moments()
    assert moments == pytest.approx(system.parameters['magmoms'] / 2.5 * 1.26, abs=0.03)


@SLOW
def test_small_moments_grow_within_their_order():
    atoms = bulk('Cr', cubic=True)
    atoms.set_initial_magnetic_moments([0.2, -0.2])
    atoms = ours((atoms, {'mode': pw(350), 'kpts': (6, 6, 6), 'xc': 'PBE',
                          'occupations': SMEARED}))
    assert atoms.get_magnetic_moments() == pytest.approx([1.25, -1.25], abs=0.02)


@SLOW
def test_a_spherical_atom_finishes_where_it_has_settled():
    atoms = molecule('O', cell=[5.5] * 3)
    atoms.center()
    atoms = ours((atoms, {'mode': pw(350), 'xc': 'PBE', 'symmetry': 'off',
                          'occupations': SMEARED}))
    assert atoms.get_potential_energy() == pytest.approx(1.6038, abs=1e-3)


@SLOW
def test_a_long_magnet_does_not_go_wild():
    atoms = fcc111('Ni', (1, 1, 9), a=3.52, periodic=True)
    atoms.cell[2, 2] = 9 * 3.52 / 3**0.5
    atoms.positions[4:] += (atoms.cell[0] + atoms.cell[1]) / 6  # a stacking fault
    atoms.set_initial_magnetic_moments([0.7] * 9)
    atoms = ours((atoms, {'mode': pw(280), 'kpts': (3, 3, 1), 'occupations': SMEARED,
                          'setups': {'Ni': '10'}}), maxiter=25)
    assert atoms.get_magnetic_moments().min() > 0.8
    assert atoms.get_potential_energy() == pytest.approx(-62.661, abs=2e-3)


def test_a_level_that_no_first_state_has_a_part_in():
    system = molecule('H2', vacuum=1.6), {
        'mode': pw(150), 'occupations': {**SMEARED, 'fixmagmom': True}}
    system[0].set_initial_magnetic_moments([1, 1])
    assert ours(system).get_potential_energy() == pytest.approx(3.24, abs=0.01)


@pytest.mark.parametrize('mode', [COMPLEX, 'fd'], ids=['pw', 'fd'])
def test_the_levels_of_a_neutral_sheet(mode):
    system = charged_sheet('BN', 2.5, 0, 1).atoms, {
        'mode': mode, 'nbands': 10, 'convergence': {'bands': 7},
        **({'gpts': (12, 12, 40)} if mode == 'fd' else {})}
    calc = ours(system).calc
    found = calc.eigenvalues()[..., :7]
    expected = (dense_levels(calc, 7) if mode != 'fd' else default(
        system, random=True, nbands=16).levels[..., :7])
    assert found == pytest.approx(expected, abs=2e-3)


@SLOW
def test_a_level_that_comes_down_along_a_path():
    atoms = charged_sheet('C2', 2.46, 0, 1).atoms
    atoms.center(vacuum=1.6, axis=2)
    atoms = ours((atoms, {'mode': COMPLEX, 'nbands': 7, 'occupations': SMEARED,
                          'convergence': {'bands': 6}}))
    for _ in range(6):
        atoms.cell[2, 2] += 0.4
        atoms.get_potential_energy()
    found = atoms.calc.eigenvalues()[..., :6]
    assert found == pytest.approx(dense_levels(atoms.calc, 6), abs=2e-3)


def test_a_level_that_stored_states_lack(tmp_path):
    system = charged_sheet('BN', 2.5, 0, 1).atoms, {'mode': COMPLEX, 'nbands': 8}
    old = converge(system, None, eigensolver='rmm-diis', convergence={'density': 1e-3})
    old.calc.write(tmp_path / 'a.gpw', mode='all')
    atoms, calc = gm.restart(tmp_path / 'a.gpw', gm.Auto(), eigensolver=gm.Adaptive(),
                             convergence={'bands': 6, 'density': 1e-6})
    atoms.get_potential_energy()
    found = calc.eigenvalues()[..., :6]
    assert found == pytest.approx(dense_levels(calc, 6), abs=2e-3)
    assert abs(old.calc.eigenvalues()[..., :6] - found).max() > 0.3


def test_levels_as_the_only_criterion_at_a_fixed_density():
    calc = ours(systems.silicon()).calc.fixed_density(
        txt=None, convergence={'bands': 6, 'eigenstates': np.inf, 'eigenvalues': 1e-4})
    found = calc.eigenvalues()[..., :6]
    assert found == pytest.approx(dense_levels(calc, 6), abs=1e-3)


@pytest.mark.parametrize('legacy', [False, True])
def test_the_log_and_the_trace_name_moments_that_vanished(legacy, tmp_path):
    system, log = systems.h2(legacy_gpaw=legacy), tmp_path / 'log'
    assert remarks_in(log, converge(system, gm.Auto(), txt=str(log))) == []
    system[0].set_initial_magnetic_moments([1, -1])
    log = tmp_path / 'second'  # the first calculator writes its timings once freed
    atoms = converge(system, gm.Auto(), txt=str(log))
    (remark,) = remarks_in(log, atoms)
    assert re.search(r'vanished \(H 0 from \+0\.\d\d to \+0\.00; H 1 from -', remark)
    assert remark in gm.get_trace(atoms).steps[-1].events


@SLOW
def test_an_unstable_state_points_to_the_search(tmp_path):
    log = tmp_path / 'log'
    atoms = ours(pair(SYSTEMS['fe_anti_rattled']()), txt=str(log))
    (remark,) = remarks_in(log, atoms)
    assert 'unstable' in remark and 'find_states' in remark
    assert gm.get_trace(atoms).unstable and gm.diagnose(log).trace.unstable


@SLOW
def test_the_forces_do_no_work_against_the_motion_with_gpaws_eigensolver():
    system = molecule('H2O', vacuum=2.0), {'mode': pw(250), 'symmetry': 'off'}
    tight = attach(system, gm.Auto(), eigensolver=gm.Adaptive(),
                   convergence={'density': 1e-8, 'eigenstates': 1e-13})
    tight.set_velocities(np.random.default_rng(0).normal(size=(3, 3)) * np.sqrt(
        800 * units.kB / tight.get_masses()[:, None]))
    alone, power = attach(system, gm.Auto()), []
    for _ in VelocityVerlet(tight, 0.4 * units.fs).irun(35):
        alone.positions = tight.positions
        power.append(np.vdot(alone.get_forces() - tight.get_forces(),
                             tight.get_velocities()))
    assert abs(np.mean(power[10:])) * 1e6 * units.fs < 0.03  # meV/ps
    assert iterations(alone) <= 5


@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('smearing', [{'name': 'marzari-vanderbilt'},
                                      {'name': 'methfessel-paxton', 'order': 1}])
def test_cold_smearing_finds_no_false_fermi_level_in_a_gap(smearing, legacy):
    atoms = systems.misled_at_a_gap(gm.Auto(), smearing, legacy)
    assert atoms.get_potential_energy() == pytest.approx(default(systems.h2()).energy,
                                                         abs=1e-5)
    assert atoms.calc.get_fermi_level() > atoms.calc.get_eigenvalues()[0] + 1


def test_the_probe_brings_in_no_ghost_of_a_coarse_grid():
    atoms = Atoms('Fe')
    atoms.center(vacuum=2.5)
    atoms = ours((atoms, {'mode': 'fd', 'h': 0.4, 'charge': 3, 'nbands': 5,
                          'hund': True, 'occupations': SMEARED}),
                 convergence={'eigenstates': 0.01, 'density': 0.1, 'energy': 0.1})
    assert atoms.get_magnetic_moment() == pytest.approx(5, abs=0.01)
    assert atoms.get_potential_energy() == pytest.approx(56.9, abs=0.01)


def test_empty_levels_that_nobody_asked_for_are_good_to_a_millielectronvolt():
    calc = ours(systems.shaken(systems.silicon(mode=COMPLEX))).calc
    levels = calc.eigenvalues()[..., :6]
    assert levels == pytest.approx(dense_levels(calc, 6), abs=1e-3)


@SLOW
def test_an_excited_state_stays_on_its_saddle_point():
    case = draw(1, 133)  # N2, with an electron in one of two equal pi* orbitals
    assert 'prepare_mom_calculation(atoms' in case.script
    excited = ScriptJob(case.script, ours=True).run().runs[1].results
    assert excited.energy == pytest.approx(4.3637, abs=1e-3) and excited.iterations < 25
