"""Going on from a file with other parameters gives the result of a run from scratch."""

from pathlib import Path

import numpy as np
import pytest
import small_systems as systems
from ase.build import bulk
from ase.io import ulm
from defaults import default
from gpaw import GPAW
from gpaw.extensions.jellium import Jellium
from gpaw.mom import prepare_mom_calculation
from small_systems import converge, iterations, pw, shaken

import gpaw_mixers as gm
from gpaw_mixers.methods.order import continues

WARM = "starts from the file's density"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_use(atoms):
    trace = gm.get_trace(atoms)
    return trace.mixer, trace.eigensolver['name']


def both_ways(system, change):
    """Return the iterations and the first residual over a cold run's, and the log."""
    converge(system, gm.Auto(), eigensolver=gm.Adaptive()).calc.write('a.gpw')
    cold = converge(system, gm.Auto(), eigensolver=gm.Adaptive(), **change)
    warm, calc = gm.restart('a.gpw', txt='log', **change)
    assert warm.get_potential_energy() == pytest.approx(
        cold.get_potential_energy(), abs=2e-5)
    assert np.ravel(gm.get_trace(warm).steps[-1].moments) == pytest.approx(
        np.ravel(gm.get_trace(cold).steps[-1].moments), abs=2e-3)
    assert calc.get_number_of_bands() == cold.calc.get_number_of_bands()
    assert in_use(warm)[0] == 'Auto()'
    calc.log.fd.flush()
    first = [gm.get_trace(each).steps[0].residual for each in (warm, cold)]
    log = Path('log').read_text(encoding='utf-8')
    return iterations(warm) / iterations(cold), first[0] / first[1], log


@pytest.mark.slow
@pytest.mark.parametrize('system, change, most', [
    (shaken(systems.silicon(mode=pw(250))), {'mode': pw(350)}, 0.85),
    (systems.iron(mode=pw(400)), {'mode': pw(500)}, 0.85),
    (systems.silicon(kpts=(4, 4, 4)), {'kpts': (6, 6, 6)}, 0.85),
    (systems.silicon(), {'xc': 'PBE'}, 0.9),
    (shaken(systems.silicon(xc='PBE', kpts=(2, 1, 1))), {'xc': 'HSE06'}, 0.85),
    (systems.silicon(xc='PBE', kpts=systems.CENTRED), {'xc': 'HSE06'}, 0.9),
    (systems.slab(), {'nbands': 12}, 0.7),
    (systems.slab(), {'charge': -2}, 1),  # GPAW then takes more bands
    (systems.water(), {'convergence': {'density': 1e-7}}, 0.8)])
def test_a_warm_start(system, change, most):
    ratio, _, log = both_ways(system, change)
    assert ratio <= most and log.count(WARM) == 1


@pytest.mark.slow
@pytest.mark.parametrize('system, change, iterations, residual', [
    (systems.water(), {'h': 0.2}, 0.9, 0.15),
    (systems.water(), {'mode': pw(250), 'h': 0.2}, 1, 0.9),
    (systems.water(mode='lcao', basis='dzp'), {'mode': 'fd'}, 1, 0.25),
    (systems.iron(), {'setups': ':d,2.0'}, 0.9, 0.35)])
def test_a_start_on_another_grid_or_with_another_u(system, change, iterations,
                                                   residual):
    ratio, nearness, log = both_ways(system, change)
    assert ratio <= iterations and nearness < residual and log.count(WARM) == 1


@pytest.mark.slow
@pytest.mark.parametrize('system, change, reason', [
    (systems.iron(magmoms=[0.0], spinpol=True), {'magmoms': [2.5]}, 'have left'),
    (systems.iron(), {'magmoms': [0.0], 'spinpol': True}, 'have left'),
    (systems.silicon(xc='PBE'), {'xc': 'TPSS'}, 'a meta-GGA needs'),
    (systems.silicon(), {'spinpol': True}, 'another kind of spin'),
    (systems.silicon(), {'setups': 'hgh'}, 'other atoms or valence states')])
def test_a_start_that_might_end_elsewhere_is_cold(system, change, reason):
    *_, log = both_ways(system, change)
    assert reason in log and WARM not in log


@pytest.mark.parametrize('initial, reached, with_same_physics, with_other', [
    ([4, -4, 0.6], [3.5, -3.5, 0.0], True, True),  # a ligand's seed may go
    ([4, 4], [2, 2], True, False),                 # a lower spin
    ([2, -2], [2, 2], False, False), ([0.6], [0.0], False, False),
    ([0, 0], [0, 0], True, True), ([0, 0], [1, 0], False, False)])
def test_which_moments_go_on(initial, reached, with_same_physics, with_other):
    initial, reached = np.c_[initial], np.c_[reached]
    assert continues(initial, reached, True) == with_same_physics
    assert continues(initial, reached, False) == with_other


@pytest.mark.parametrize('move, words', [(0.05, WARM), (0.8, 'atoms have jumped')])
def test_atoms_that_move_before_the_first_run(move, words):
    old = converge(systems.h2(symmetry='off'), None)
    old.calc.write('a.gpw')
    atoms, calc = gm.restart('a.gpw', txt='log')
    for each in (old, atoms):
        each.positions[:, 0] += move
    assert atoms.get_potential_energy() == pytest.approx(old.get_potential_energy(),
                                                         abs=1e-4)
    calc.log.fd.flush()
    assert words in Path('log').read_text(encoding='utf-8')


@pytest.mark.parametrize('keywords, expected', [
    ({}, ('Auto()', 'adaptive')), ({'mixer': gm.Auto()}, ('Auto()', 'adaptive')),
    ({'mixer': 'auto', 'eigensolver': 'adaptive'}, ('Auto()', 'adaptive')),
    ({'eigensolver': 'default'}, ('Auto()', 'ppcg')),
    ({'mixer': {'name': 'linear', 'beta': 0.5}}, (repr(gm.Linear(0.5)), 'adaptive'))])
@pytest.mark.parametrize('change', [{'convergence': {'density': 1e-5}}, {'h': 0.25}])
def test_defaults_and_names(keywords, expected, change):
    converge(systems.h2(eigensolver='davidson'), {'beta': 0.2}).calc.write('a.gpw')
    atoms, _ = gm.restart('a.gpw', **keywords, **change)
    atoms.get_potential_energy()
    assert in_use(atoms) == expected


def test_a_file_of_version_0_2_goes_on():
    atoms, _ = gm.restart(Path(__file__).parents[1] / 'data/h2-0.2.0.gpw',
                          convergence={'density': 1e-7})
    assert atoms.get_potential_energy() == pytest.approx(-11.921092, abs=1e-5)
    assert in_use(atoms) == ('Auto()', 'adaptive') and iterations(atoms) < 6


def test_direct_minimisation_stays():
    converge(systems.h2(**systems.DIRECT), None).calc.write('a.gpw', mode='all')
    _, calc = gm.restart('a.gpw')
    assert (calc.params.mixer.name, calc.params.eigensolver.name) == ('no-mixing',
                                                                      'etdm-fdpw')


def test_a_file_with_a_mixer_that_gpaw_now_rejects():
    atoms = converge(systems.hydroxyl(), None)
    own = atoms.calc.params.todict()
    atoms.calc.params.todict = lambda: own | {
        'mixer': {'method': 'difference', 'backend': 'pulay', 'beta_m': 0.5}}
    atoms.calc.write('a.gpw')
    with pytest.raises(TypeError, match='beta_m'):
        GPAW('a.gpw')
    assert gm.restart('a.gpw')[0].get_potential_energy() == pytest.approx(
        atoms.get_potential_energy())


@pytest.mark.slow
@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('key, value', [
    ('setups', 'hgh'), ('charge', 0.5), ('kpts', (2, 1, 1)), ('xc', 'PBE'),
    ('occupations', {'name': 'fermi-dirac', 'width': 1.0})])
def test_none_gives_gpaws_default(key, value, legacy):
    system = bulk('Si'), {'mode': pw(100), 'legacy_gpaw': legacy}
    converge(system, gm.Auto(), **{key: value}).calc.write('a.gpw')
    atoms, _ = gm.restart('a.gpw', legacy_gpaw=legacy, **{key: None})
    assert atoms.get_potential_energy() == pytest.approx(default(system).energy,
                                                         abs=1e-4)


def test_none_gives_gpaws_criteria_and_is_no_mode():
    converge(systems.h2(), gm.Auto(), convergence={'density': 0.1}).calc.write('a.gpw')
    atoms, _ = gm.restart('a.gpw', convergence=None, maxiter=None)
    assert atoms.get_potential_energy() == pytest.approx(default(systems.h2()).energy,
                                                         abs=1e-5)
    assert (gm.get_trace(atoms).tolerance, gm.get_trace(atoms).maxiter) == (1e-6, 333)
    with pytest.raises(ValueError, match='no default for mode'):
        gm.restart('a.gpw', mode=None)


@pytest.mark.parametrize('numbers', [[[0, 1], [1, 0]], [[1, 1], [0, 0]]],
                         ids=['singlet', 'triplet'])
def test_an_excited_state_never_falls_to_the_ground_state(numbers):
    atoms = converge(systems.h2(spinpol=True, nbands=2, symmetry='off'), gm.Auto())
    prepare_mom_calculation(atoms.calc, atoms, numbers)
    excited = atoms.get_potential_energy()
    for mode in ('', 'all'):
        atoms.calc.write('a.gpw', mode=mode)
        again, calc = gm.restart('a.gpw')
        assert again.get_potential_energy() == pytest.approx(excited)
        again.positions[0, 2] += 0.01
        for _ in range(2):
            with pytest.raises(ValueError, match='held by prepare_mom_calculation'):
                again.get_potential_energy()
    with pytest.raises(ValueError, match='held by prepare_mom_calculation'):
        gm.restart('a.gpw', xc='PBE')
    again, calc = gm.restart('a.gpw')
    prepare_mom_calculation(calc, again, numbers)
    for each in (atoms, again):
        each.positions[0, 2] += 0.01
    assert again.get_potential_energy() == pytest.approx(atoms.get_potential_energy(),
                                                         abs=1e-4)
    let_go, _ = gm.restart('a.gpw', occupations={'width': 0.0})
    assert let_go.get_potential_energy() < excited - 5


@pytest.mark.parametrize('fixed', [False, True])
def test_a_moment_is_fixed_or_set_free(fixed):
    def iron(fixed):
        return systems.iron(2.0, kpts=(2, 2, 2),
                            occupations={**systems.SMEARED, 'fixmagmom': fixed})

    converge(iron(not fixed), gm.Auto()).calc.write('a.gpw', mode='all')
    atoms, _ = gm.restart('a.gpw', occupations=iron(fixed)[1]['occupations'])
    expected = default(iron(fixed))
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-4)
    assert atoms.get_magnetic_moment() == pytest.approx(expected.moment, abs=1e-3)


def test_an_object_from_a_hook_outlasts_new_parameters():
    system = bulk('Al'), {'mode': pw(120), 'extensions': [Jellium(0.3)]}
    converge(system, gm.Auto(), kpts=(2, 1, 1)).calc.write('a.gpw')
    atoms, _ = gm.restart('a.gpw', kpts=(2, 2, 2),
                          object_hooks={'extensions': lambda _: [Jellium(0.3)]})
    assert atoms.get_potential_energy() == pytest.approx(
        default((bulk('Al'), system[1] | {'extensions': [Jellium(0.3)]}),
                kpts=(2, 2, 2)).energy, abs=1e-4)


def test_a_file_that_is_cut_off():
    converge(systems.h2(), gm.Auto()).calc.write('a.gpw')
    whole = Path('a.gpw').read_bytes()
    for size in (30, 60, len(whole) // 2, len(whole) - 20):
        Path('a.gpw').write_bytes(whole[:size])
        with pytest.raises(ValueError, match='a.gpw is cut off'):
            gm.restart('a.gpw')


def test_bad_input():
    Path('a.gpw').write_text('no file of GPAW')
    with pytest.raises(ulm.InvalidULMFileError):
        gm.restart('a.gpw')
    with pytest.raises(TypeError, match='mixer must be'):
        gm.restart('a.gpw', 0.1)
