"""Runs that could end in another state than the one which their start points to."""

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk, graphene, molecule
from defaults import default
from gpaw.extensions.jellium import Jellium
from gpaw.mom import prepare_mom_calculation
from small_systems import CENTRED, converge, iterations, pw

import gpaw_mixers as gm
from gpaw_mixers.suites.systems import SYSTEMS

pytestmark = pytest.mark.slow
NARROW = {'name': 'fermi-dirac', 'width': 0.02}
R2SCAN = 'MGGA_X_R2SCAN+MGGA_C_R2SCAN'


def ours(system, **extra):
    return converge(system, gm.Auto(), eigensolver=gm.Adaptive(), **extra)


def events(atoms):
    return ' '.join(each for step in gm.get_trace(atoms).steps for each in step.events)


def assert_as_default(atoms, system):
    expected = default(system)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=2e-4)
    assert atoms.get_magnetic_moments() == pytest.approx(expected.moments, abs=5e-3)


def test_the_legacy_calculators_unsymmetric_core_holds_no_run_up():
    system = graphene('C2', 2.46, vacuum=3.5), {
        'mode': pw(240), 'xc': 'PBE', 'kpts': {'size': (2, 2, 1), 'gamma': True},
        'legacy_gpaw': True}
    assert (atoms := ours(system)).get_potential_energy() == pytest.approx(
        default(system).energy, abs=2e-5)
    assert iterations(atoms) < 14


def cubic(symbol, moments, rattle=0.0, **parameters):
    atoms = bulk(symbol, cubic=True)
    atoms.set_initial_magnetic_moments(moments)
    if rattle:  # two like atoms keep the inversion between them
        atoms.set_cell(atoms.cell @ [[1.002, 0, 0], [0.016, 1, 0], [0, -0.008, 1]],
                       scale_atoms=True)
        atoms.rattle(rattle, seed=69)
    return atoms, {'mode': pw(240), 'xc': 'PBE', 'kpts': CENTRED, 'occupations': NARROW,
                   **parameters}


def test_antiparallel_sites_stay_equivalent_also_in_a_new_cell():
    atoms = ours(system := cubic('Fe', [2.3, -2.3]))
    assert_as_default(atoms, system)
    atoms.set_cell(0.993 * atoms.cell, scale_atoms=True)
    assert atoms.get_magnetic_moments() == pytest.approx([2.265, -2.265], abs=2e-3)


def test_sites_stay_equivalent_under_an_inversion_that_the_grid_lacks():
    atoms = ours(cubic('Fe', [2.3, 2.3], 0.046, extensions=[Jellium(0.3)], nbands=-4,
                       occupations={'name': 'methfessel-paxton', 'width': 0.02,
                                    'order': 1, 'fixmagmom': True}))
    assert atoms.get_potential_energy() == pytest.approx(-12.2086, abs=2e-4)
    assert atoms.get_magnetic_moments() == pytest.approx([1.942, 1.942], abs=2e-3)


@pytest.mark.parametrize('system, ratio', [
    (cubic('Fe', [2.3, -2.3], gpts=(15, 15, 15)), -1),
    (cubic('Cr', [1.0, 1.0], setups={'Cr': ':d,4.0'}), 1)])
def test_sites_stay_equivalent_where_the_defaults_part_them(system, ratio):
    atoms = ours(system)
    first, second = atoms.get_magnetic_moments()
    assert first > 0.5 and second == pytest.approx(ratio * first, abs=2e-3)
    assert gm.verify(atoms).ok


def test_a_field_may_part_equivalent_sites():
    from gpaw.new.external_potential import ConstantElectricField

    atoms = Atoms('H2', [(0, 0, 0), (0, 0, 2.2)], magmoms=[1, -1])
    atoms.center(vacuum=2)
    found = [converge((atoms, {'mode': 'fd', 'h': 0.3, 'symmetry': 'off',
                               'extensions': [ConstantElectricField(1.0)]}), mixer)
             for mixer in (None, gm.Auto())]
    assert found[1].get_magnetic_moments() == pytest.approx(
        found[0].get_magnetic_moments(), abs=1e-4)
    assert abs(found[1].get_magnetic_moments().sum()) > 1e-3
    assert iterations(found[1]) <= iterations(found[0])


def test_a_moment_that_has_turned_over_is_turned_back():
    atoms = Atoms('MnP', [(0, 0, 0), (0, 0, 2.418)], magmoms=[1, 3])
    atoms.center(vacuum=2.3)
    system = atoms, {'mode': pw(270), 'xc': 'revPBE', 'charge': 1,
                     'occupations': {**NARROW, 'width': 0.05}}
    atoms = ours(system)
    assert atoms.get_magnetic_moments().min() > 0.5
    assert_as_default(atoms, system)


@pytest.mark.parametrize('name, words', [('halide_1', "keeps the start's higher spin"),
                                         ('alloy_6', '')])
def test_a_rival_of_a_hubbard_shell_is_tried(name, words):
    drawn = SYSTEMS[name]()
    atoms = ours(system := (drawn.atoms, drawn.parameters))
    assert_as_default(atoms, system)
    assert words in events(atoms)


def halide(**extra):
    drawn = SYSTEMS['halide_1']()
    return ours((drawn.atoms, drawn.parameters), **extra)


def test_a_loose_criterion_does_not_end_the_run_on_the_jump():
    atoms = halide(convergence={'density': 1e-3, 'energy': 1.0, 'eigenstates': 1e3})
    assert atoms.get_magnetic_moment() == pytest.approx(2, abs=0.05)
    assert atoms.get_potential_energy() == pytest.approx(-0.818, abs=0.01)


def test_no_rival_is_tried_without_the_iterations_to_come_back():
    assert 'tries' not in events(halide(maxiter=25))


def test_a_rival_that_is_no_lower_leaves_the_first_state():
    drawn = SYSTEMS['alloy_1']()
    atoms = ours(system := (drawn.atoms, drawn.parameters))
    assert_as_default(atoms, system)
    assert 'goes back' in events(atoms)


@pytest.mark.parametrize('length, height, charge', [(0.9, 4.6, -0.1), (0.9, 4.8, -0.3),
                                                    (0.92, 4.6, -0.1)])
def test_an_occupied_top_band_beside_another_level(length, height, charge):
    system = (Atoms('H2', [(1.6, 1.6, 1.6), (1.6, 1.6, 1.6 + length)],
                    cell=[3.2, 3.2, height], pbc=True),
              {'mode': pw(150), 'charge': charge})
    atoms = ours(system)
    assert_as_default(atoms, system)
    assert iterations(atoms) <= 1.3 * default(system).iterations


def test_a_meta_gga_keeps_off_a_false_state_of_its_grid():
    system = bulk('ScN', 'rocksalt', 4.5), {
        'xc': 'TPSS', 'kpts': (3, 2, 1), 'mode': pw(240), 'occupations': NARROW,
        'nbands': -7, 'symmetry': {'point_group': False}}
    assert_as_default(ours(system), system)


@pytest.mark.parametrize('basis', [{'mode': pw(170), 'h': None}, {}])
def test_a_meta_ggas_thin_density_does_not_blow_it_up(basis):
    atoms = molecule('H2', vacuum=2.2)
    atoms.rattle(0.02)
    system = atoms, systems.h2(xc=R2SCAN, **basis)[1]
    assert_as_default(ours(system), system)


def test_a_meta_gga_misses_the_pole_in_a_symmetric_vacuum():
    """The default fails here."""
    atoms = ours((graphene('C2', 2.5, vacuum=3.5), {
        'xc': 'TPSS', 'kpts': (2, 2, 1), 'mode': pw(300), 'maxiter': 60}))
    assert atoms.get_potential_energy() == pytest.approx(-20.9009, abs=1e-3)
    assert gm.verify(atoms).ok


def test_a_meta_gga_keeps_its_tau_and_its_moment_in_a_new_cell():
    atoms = bulk('Ni')
    atoms.set_initial_magnetic_moments([0.7])
    atoms = ours((atoms, {'xc': 'revTPSS', 'kpts': CENTRED, 'mode': pw(240),
                          'occupations': {**NARROW, 'width': 0.3}}))
    moment = atoms.get_magnetic_moment()
    atoms.set_cell(0.99 * atoms.cell, scale_atoms=True)
    assert atoms.get_magnetic_moment() == pytest.approx(moment, abs=0.1)
    assert gm.get_trace(atoms).steps[0].residual < 0.02 and gm.verify(atoms).ok


@pytest.mark.parametrize('name, rattle, energy', [
    ('N2', 0.0, -6.835), ('HCl', 0.032, 2.954), ('C2H2', 0.02, -14.951)])
def test_a_hole_in_one_of_two_equal_orbitals(name, rattle, energy):
    atoms = molecule(name, vacuum=2.2)
    atoms.rattle(rattle, seed=round(1000 * rattle))
    atoms = ours((atoms, {'mode': 'lcao', 'h': 0.3, 'basis': 'dzp', 'spinpol': True,
                          'symmetry': 'off', 'nbands': -3}))
    numbers = [atoms.calc.get_occupation_numbers(spin=s) for s in (0, 1)]
    electrons = round(numbers[0].sum())
    numbers[0][electrons], numbers[1][electrons - 1] = 1, 0
    prepare_mom_calculation(atoms.calc, atoms, numbers)
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=4e-3)
    assert atoms.get_magnetic_moment() == pytest.approx(2, abs=0.02)
    # The spins part in the first step, and not only once their noise is ruled out.
    assert np.linalg.norm(gm.get_trace(atoms).steps[1].moments) > 0.1


def test_the_legacy_eigensolver_gets_more_steps_once_only_it_lags():
    system = systems.silicon(legacy_gpaw=True, nbands=12,
                             convergence={'density': 1e-6, 'bands': -1})
    atoms, expected = converge(system, gm.Auto()), default(system)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-4)
    assert iterations(atoms) < 0.8 * expected.iterations


def test_a_legacy_hybrid_keeps_its_states_after_a_move():
    atoms = molecule('LiH', vacuum=2.2)
    atoms.rattle(0.029, seed=23)
    atoms = converge((atoms, {'xc': 'PBE0', 'eigensolver': 'rmm-diis', 'mode': 'fd',
                              'h': 0.3, 'symmetry': {'point_group': False}}), gm.Auto())
    atoms.positions[0] += [-0.004, -0.055, 0.001]
    atoms.get_potential_energy()
    assert iterations(atoms) < 35 and gm.verify(atoms).ok


def test_cold_smearing_does_not_hop_between_two_fermi_levels():
    system = bulk('Pt'), {
        'mode': {'name': 'pw', 'ecut': 170, 'soc': True},
        'kpts': {'size': (2, 2, 1), 'gamma': False},
        'occupations': {'name': 'methfessel-paxton', 'width': 0.2, 'order': 1},
        'symmetry': 'off', 'magmoms': [[0.0, 0.0, 0.0]], 'nbands': -7,
        'convergence': {'energy': 1e-6, 'bands': -3}}
    atoms = ours(system)
    assert atoms.get_potential_energy() == pytest.approx(-6.453119, abs=1e-5)
    assert iterations(atoms) < 15
