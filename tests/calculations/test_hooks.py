"""Our hold on GPAW: it fails loudly, and its parts do not disturb each other."""

import json
import sys
from collections.abc import MutableMapping, MutableSequence, MutableSet

import pytest
import small_systems as systems
from launching import PROGRAMS, launch

import gpaw_mixers as gm
from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.intercept import intercept_once


def said_after_renaming(folder, *renamed):
    launch('installed', [PROGRAMS / 'renamed.py', *renamed], folder)
    return json.loads((folder / 'result.json').read_text())


@pytest.mark.parametrize('part', names.RELIANCES)
def test_this_gpaw_has_every_name(part):
    assert names.check(part)


@pytest.mark.slow
def test_each_listed_name_is_missed_aloud(tmp_path):
    said = said_after_renaming(tmp_path)
    for part, reliance in ((part, each) for part, listed in names.RELIANCES.items()
                           for each in listed):
        for name in reliance.names.split():
            (message,) = said[f'{part} {name} {reliance.owner}']
            assert f'has no {name} in' in message and reliance.loss in message


@pytest.mark.slow
def test_a_real_run_says_so_once_and_gives_the_right_energy_if_it_goes_on(tmp_path):
    for name, (message,) in said_after_renaming(
            tmp_path, '_atoms', 'update_density_and_potential', 'write_iteration',
            'wfs_error', 'ctx', '_P_ani').items():
        assert f'has no {name} in' in message


def test_a_run_leaves_nothing_in_our_modules_and_shares_one_state():
    def sizes():
        return {(name, key): len(value) for name, module in sys.modules.items()
                if name.startswith('gpaw_mixers') for key, value in vars(module).items()
                if isinstance(value, MutableMapping | MutableSequence | MutableSet)
                and not key.startswith('__')}

    solvers, before = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}, sizes()
    first, second = (systems.converge(systems.h2(), **solvers).calc.dft.scf_loop
                     for _ in range(2))
    assert sizes() == before
    assert first.mixer.state is first.eigensolver.state is not second.mixer.state


def test_interceptions_stack_and_leave_the_object_as_it_was():
    class Owner:
        def method(self, value):
            return [value]

    owner = Owner()
    for purpose, label in ('first', 'a'), ('second', 'b'), ('first', 'c'):
        intercept_once(owner, 'method', purpose,
                       lambda call, value, label=label: [*call(value), label])
    assert owner.method(0) == [0, 'c', 'b']
    assert owner.method(1) == [1] and vars(owner) == {}


@pytest.mark.slow
def test_a_biased_start_with_mixed_potentials():
    atoms, parameters = systems.cubic_oxide()
    mixer = gm.Pulay(beta=0.5, quantity='potential', preconditioner='ldos')
    states = gm.find_states(atoms, budget=3, mixer=mixer, progress=False, **parameters)
    assert [trial.message for trial in states.trials] == [''] * 3
    assert states.trials[-1].label.startswith('orbitals')
    assert states.trials[-1].iterations > 3 and states[0].moment > 3
