"""The search for states, in real GPAW."""

import json
from pathlib import Path

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk, molecule
from ase.optimize import BFGS
from defaults import default
from small_systems import pw

import gpaw_mixers as gm
from gpaw_mixers.cli import main
from gpaw_mixers.suites.systems import SYSTEMS

DATA = Path(__file__).parents[1] / 'data'


def search(system, **options):
    return gm.find_states(system[0], progress=False, **{**system[1], **options})


def oxygen():
    atoms = molecule('O2', vacuum=2.0, pbc=True)
    atoms.set_initial_magnetic_moments(None)
    return systems.shaken((atoms, {'mode': pw(250), 'occupations': systems.SMEARED}))


def test_a_closed_shell_costs_one_run():
    states = search(systems.h2())
    assert len(states) == len(states.trials) == 1
    assert states[0].energy == pytest.approx(default(systems.h2()).energy, abs=1e-5)


@pytest.mark.slow
def test_triplet_oxygen_from_no_moments_in_two_sittings(tmp_path):
    store = tmp_path / 'states.json'
    first = search(oxygen(), budget=1, store=store)
    assert [state.moment for state in first] == [0]
    states = search(oxygen(), store=store, processes=2)
    assert states.trials[0] == first.trials[0]
    assert states[0].moment == pytest.approx(2, abs=0.01) and states[0].gap > 1
    assert [state.energy for state in states] == sorted(s.energy for s in states)
    assert 'need not be the lowest' in str(states) and '<img' in states._repr_html_()

    atoms, calc = gm.States.load(store)[0].restart()
    assert atoms.calc is calc and systems.iterations(atoms) < 10
    assert atoms.get_potential_energy() == pytest.approx(states[0].energy, abs=1e-4)
    BFGS(atoms, logfile=None).run(steps=1)
    assert atoms.get_magnetic_moment() == pytest.approx(2, abs=0.01)

    before = store.read_bytes()
    with pytest.raises(ValueError, match='holds another search: its parameters'):
        search(oxygen(), store=store, xc='PBE')
    assert store.read_bytes() == before


@pytest.mark.slow
def test_ferromagnetic_iron_from_no_moment_by_the_command(tmp_path, capsys):
    systems.iron(moment=0)[0].write(tmp_path / 'POSCAR')
    assert main(['states', str(tmp_path / 'POSCAR'), '-p', 'mode=PW(300),kpts=3,3,3',
                 '--json', str(tmp_path / 'a.json'), '--plot',
                 str(tmp_path / 'a.png')]) == 0
    assert 'high spin' in capsys.readouterr().out
    assert gm.States.load(tmp_path / 'a.json')[0].energy == pytest.approx(
        default(systems.iron()).energy, abs=1e-4)
    assert (tmp_path / 'a.png').stat().st_size > 1000


@pytest.mark.slow
def test_an_orbital_state_that_breaks_the_symmetry_and_stays_without_the_bias():
    states = search(systems.cubic_oxide(), budget=3)
    own, ordered = sorted(states, key=lambda state: state.start != 'own start')
    even, uneven = (np.linalg.eigvalsh(each.occupations[0][1])[2:]
                    for each in (own, ordered))
    assert np.ptp(even) < 0.01 and np.ptp(uneven) > 0.4
    atoms, _ = ordered.restart()
    assert atoms.get_potential_energy() == pytest.approx(ordered.energy, abs=1e-3)
    assert 1 < len(atoms.calc.dft.ibzwfs.ibz.symmetries) < 48
    assert atoms.calc.new(txt=None).params.symmetry.todict()['rotations'] is not None


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_lowest_known_state_of_a_distorted_oxide():
    system = SYSTEMS['tio_u']()
    states = search((system.atoms, system.parameters))
    assert states[0].energy / len(system.atoms) == pytest.approx(-3.33178, abs=1e-3)


@pytest.mark.slow
def test_an_antiferromagnet_from_parallel_moments():
    atoms = Atoms('Cr2', [(0, 0, 0), (0.1, 0.2, 2.2)], cell=[4.5, 4.6, 6.5], pbc=True,
                  magmoms=[5, 5])
    states = search((atoms, {'mode': pw(250), 'occupations': systems.SMEARED}),
                    budget=3)
    assert states[0].moments.prod() < -4 and states[-1].moments.prod() > 4


def test_runs_that_fail_stop_no_other_and_are_reported():
    states = search(systems.h2(), maxiter=2, budget=2)
    assert [trial.status for trial in states.trials] == ['unconverged'] * 2
    assert len(states) == 0 and 'No state was found' in str(states)


@pytest.mark.parametrize('options, message', [
    ({'budget': 0}, 'budget must be'), ({'kpt': 2}, "did you mean 'kpts'"),
    ({'magmoms': [[0, 0, 1]] * 2}, 'collinear'), ({'eigensolver': 'cg'}, 'legacy')])
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        search(systems.h2(), **options)


def test_the_first_format_opens_and_restarts(tmp_path):
    states = gm.States.load(DATA / 'states-1.json')
    assert [round(state.moment) for state in states] == [2, 0]
    assert states[0].restart()[0].get_magnetic_moment() == pytest.approx(2, abs=0.01)
    document = json.loads((DATA / 'states-1.json').read_text())
    document['trials'][0]['reading']['moments'] = 'none'
    (tmp_path / 'a.json').write_text(json.dumps(document))
    with pytest.raises(ValueError, match='damaged'):
        gm.States.load(tmp_path / 'a.json')


@pytest.mark.slow
def test_the_search_follows_an_instability_and_names_what_it_gave_up():
    atoms = bulk('Fe', cubic=True)
    atoms.set_initial_magnetic_moments([2, -2])
    states = search((atoms, {'mode': pw(350), 'kpts': (4, 4, 3)}), budget=4)
    assert states.trials[0].unstable and states[0].start == 'downhill from run 1'
    assert states[0].moments.prod() > 4
    given_up = [trial for trial in states.trials if trial.status != 'converged']
    assert given_up and all(f'{trial.label}: given up' in str(states)
                            for trial in given_up)
    assert str(states).count('(unconverged)') == len(given_up)


@pytest.mark.slow
def test_a_metal_on_few_k_points_has_no_gap_and_gets_no_fillings():
    states = search(systems.iron(kpts=(2, 2, 1)))
    assert states[0].gap == 0
    assert not any(trial.label.startswith('orbitals') for trial in states.trials)
    assert 'low spin: given up' in str(states) and '(unconverged)' in str(states)
