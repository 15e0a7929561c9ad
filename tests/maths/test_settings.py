"""Mixers as values: checked, comparable, printable and storable."""

import copy
import dataclasses
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import gpaw_mixers as gm
from gpaw_mixers.mixers.catalogue import MIXERS

SAMPLES = [kind() for kind in MIXERS] + [
    gm.Auto(preconditioner=None), gm.Chebyshev(0.5, 3, beta=0.2),
    gm.Broyden2(np.int64(5), np.float32(0.5), spin='separate', magnetic_step=1,
                preconditioner=gm.Resta(epsilon=4))]


@pytest.mark.parametrize('mixer', SAMPLES, ids=repr)
def test_round_trips(mixer):
    for twin in (pickle.loads(pickle.dumps(mixer)), copy.deepcopy(mixer),
                 eval(repr(mixer), {name: getattr(gm, name) for name in gm.__all__}),
                 gm.from_json(mixer.to_json())):
        assert twin == mixer and hash(twin) == hash(mixer)
    assert sum(other == mixer for other in SAMPLES) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        mixer.history = 3


@pytest.mark.parametrize('kind', MIXERS)
def test_every_setting_rejects_nonsense_by_name(kind):
    for field in dataclasses.fields(kind):
        for value in (-1, float('nan'), 'fast', [1]):
            with pytest.raises(ValueError, match=f'{field.name} must be .+, not'):
                kind(**{field.name: value})
    with pytest.raises(TypeError, match="'histroy'.*did you mean 'history'.*allowed"):
        kind(histroy=3)


@pytest.mark.parametrize('make, message', [
    (lambda: gm.Broyden2(beta=0), 'beta must be a finite number > 0'),
    (lambda: gm.Pulay(beta=float('inf')), 'beta must be a finite'),
    (lambda: gm.MSBNS(history=2.5), 'history must be an integer >= 1'),
    (lambda: gm.GRPulay(history=True), 'history must be an integer'),
    (lambda: gm.Cycles(3, 1), 'mu_min must be <= mu_max'),
    (lambda: gm.Linear(xc_step=0.3), "xc_step needs quantity='potential'"),
    (lambda: gm.Pulay(spin='together', magnetic_step=1), 'magnetic_step need'),
    (lambda: gm.Resta(epsilon=1), 'epsilon must be a finite number > 1')])
def test_messages(make, message):
    with pytest.raises(ValueError, match=message):
        make()


DATA = Path(__file__).parents[1] / 'data'


def test_files_of_format_1_open():
    assert gm.from_json((DATA / 'mixer-1.json').read_text()) == gm.Broyden2(
        beta=0.5, preconditioner=gm.Kerker(1.2))
    trace = gm.Trace.load(DATA / 'trace-1.json')
    assert trace.converged and trace.mixer == 'Auto()'
    assert trace.steps[-1].moment == pytest.approx([1], abs=1e-3)
    comparison = gm.Comparison.load(DATA / 'results-1.json')
    assert [run.mixer for run in comparison if run.converged] == ['auto', 'default']


def test_a_trace_of_format_2_opens():
    trace = gm.Trace.load(DATA / 'trace-2.json')
    assert (trace.symbols, trace.eigensolver) == (
        ['H', 'H'], {'name': 'ppcg', 'niter': 3})


def test_pickles_of_the_first_release_open():
    old = pickle.loads((DATA / 'objects-1.pickle').read_bytes())
    assert old['mixers'] == [gm.Auto(), gm.Broyden2(beta=0.5,
                                                    preconditioner=gm.Kerker(1.2))]
    assert old['stored'].copy() == gm.Auto(history=5)
    assert old['trace'] == gm.Trace.load(DATA / 'trace-1.json')
    assert old['comparison'] == gm.Comparison.load(DATA / 'results-1.json')
    assert old['diagnosis'].causes == ['order'] and old['solution'].trace.converged
    assert old['model'] == gm.models.Stoner()


@dataclasses.dataclass(frozen=True, repr=False)
class Unnamed(gm.Mixer):
    alpha: float = 0.1

    def method(self, history):
        return gm.Linear(self.alpha).method(history)


class Named(Unnamed):
    beta = 0.1


@pytest.mark.parametrize('mixer', [Named(magnetic_step=0.5),
                                   gm.Auto(magnetic_step=0.5)], ids=repr)
def test_the_magnetic_step_is_the_step(mixer):
    result = gm.solve(lambda x: x + 1, [0.0], mixer, maxiter=2, magnetic=[True])
    assert result.x == pytest.approx([0.5])


def test_a_magnetic_step_needs_a_step_to_stand_in_for():
    assert gm.solve(np.cos, [0.0], Unnamed(), maxiter=2).x == pytest.approx([0.1])
    with pytest.raises(ValueError, match='magnetic_step stands in for.*beta'):
        gm.solve(np.cos, [0.0], Unnamed(magnetic_step=0.5), magnetic=[True])


LOADERS = {'mixer': lambda path: gm.from_json(path.read_text()),
           'trace': gm.Trace.load, 'results': gm.Comparison.load}


@pytest.mark.parametrize('kind', LOADERS)
@pytest.mark.parametrize('spoil, message', [
    (lambda text: '', 'is empty'),
    (lambda text: text[:len(text) // 2], 'truncated'),
    (lambda text: '[1, 2]', 'not in the format'),
    (lambda text: text.replace('"version": 1', '"version": 99'), 'version 99, newer'),
    (lambda text: text.replace('"version": 1', '"version": "1"'), 'damaged'),
    (lambda text: json.dumps(dict(list(json.loads(text).items())[:2])), 'damaged'),
    (lambda text: text.replace('"history": 10', '"history": "x"')
     .replace('"steps": [', '"steps": [3, ').replace('"atoms": 2', '"atoms": []'),
     'damaged')])
def test_damage_is_named(kind, spoil, message, tmp_path):
    path = tmp_path / 'file.json'
    path.write_text(spoil((DATA / f'{kind}-1.json').read_text()))
    with pytest.raises(ValueError, match=message):
        LOADERS[kind](path)


@pytest.mark.parametrize('mixer, expected', [
    (gm.from_gpaw('Mixer', 0.1, 5, 1),
     gm.Pulay(4, 0.1, spin='channels', metric='plain')),
    (gm.from_gpaw('MixerSum', nmaxold=1, weight=1),
     gm.Linear(0.05, spin='sum', metric='plain')),
    (gm.from_gpaw('BroydenMixerSum2', 0.1, 6),
     gm.Srivastava(6, 0.1, False, spin='sum2', metric='plain')),
    (gm.from_gpaw({'method': 'difference', 'backend': 'fft', 'nmaxold': 3,
                   'beta_m': 0.5, 'weight': 70}),
     gm.Pulay(2, 0.05, spin='separate', magnetic_step=0.5, magnetic_history=1,
              metric_weight=70))])
def test_from_gpaw(mixer, expected):
    assert mixer == expected


@pytest.mark.parametrize('old, settings, message', [
    ('MixerDiff', {}, "did you mean 'MixerDif'"),
    ('Mixer', {'beta_m': 0.5}, 'belong to MixerDif'),
    ('Mixer', {'nmaxold': 0}, 'nmaxold must be'),
    ({'backend': 'msr1'}, {}, "unknown backend 'msr1'"),
    ({'betta': 0.1}, {}, "did you mean 'beta'")])
def test_from_gpaw_names_what_it_cannot_take(old, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gm.from_gpaw(old, **settings)


def test_pickles_of_the_second_release_open():
    old = pickle.loads((DATA / 'objects-2.pickle').read_bytes())
    assert old['settings'] == [gm.Auto(), gm.Adaptive(),
                               gm.Pulay(preconditioner='ldos')]
    assert old['trace'] == gm.Trace.load(DATA / 'trace-2.json')
    assert old['comparison'] == gm.Comparison.load(DATA / 'results-1.json')
    assert old['diagnosis'].findings[0].cause == 'order' and old['solution'].converged
    states = gm.States.load(DATA / 'states-1.json')
    assert old['states'].trials == states.trials and str(old['states']) == str(states)
    assert old['states'][0].occupations == states[0].occupations


def test_pickles_of_version_0_2_open():
    old = pickle.loads((DATA / 'objects-3.pickle').read_bytes())
    assert old['settings'] == [gm.Auto(safeguard=False), gm.Adaptive()]
    assert old['trace'] == gm.Trace.load(DATA / 'trace-4.json')
    assert str(old['diagnosis']) == str(gm.diagnose(old['trace']))
    assert old['comparison'] == gm.Comparison.load(DATA / 'results-2.json')
    assert str(old['states']) == str(gm.States.load(DATA / 'states-2.json'))
    orders = gm.Orders.load(DATA / 'orders-1.json')
    assert str(old['orders']) == str(orders) and old['order'].energy == orders[0].energy
    assert str(old['exchange']) == str(orders.exchange())


def test_pickles_of_version_0_4_open_and_now_name_one_module():
    old = pickle.loads((DATA / 'objects-4.pickle').read_bytes())
    assert old['settings'] == [gm.Auto(history=7), gm.Adaptive()]
    assert gm.from_dict(old['todict']['mixer']) == gm.Auto(history=7)
    assert old['trace'] == gm.Trace.load(DATA / 'trace-6.json')
    assert old['diagnosis'].causes == ['potential'] and old['solution'].converged
    assert old['comparison'] == gm.Comparison.load(DATA / 'results-2.json')
    assert str(old['states']) == str(gm.States.load(DATA / 'states-2.json'))
    assert str(old['exchange']) == str(old['orders'].exchange())
    atoms, _ = gm.restart(DATA / 'h2-0.4.0.gpw', convergence={'density': 1e-7})
    dft = old.pop('parameters').dft_calculation(atoms, txt=None)
    assert [atoms.get_potential_energy(), dft.calculate_energy()] == pytest.approx(
        [old['energy']] * 2, abs=1e-5)
    again = pickle.dumps(old, 0)
    assert set(re.findall(rb'cgpaw_mixers(\S*)', again)) == {b'._pickles'}
    assert repr(pickle.loads(again)['trace']) == repr(old['trace'])


def test_the_newest_formats_open():
    trace = gm.Trace.load(DATA / 'trace-3.json')
    assert (trace.iteration_cap, trace.eigensolver_tolerance) == (3, float('inf'))
    trace = gm.Trace.load(DATA / 'trace-4.json')
    assert (trace.unmet, trace.orbitals) == (['minimum iterations'], 2)
    assert gm.diagnose(trace).causes == ['criterion']
    trace = gm.Trace.load(DATA / 'trace-5.json')
    assert trace.symmetries > 1 and gm.diagnose(trace).causes == ['collapse']
    trace = gm.Trace.load(DATA / 'trace-6.json')
    assert trace.steps[-1].potential and gm.diagnose(trace).causes == ['potential']
    assert trace.overlap is trace.previous_moments is None
    trace = gm.Trace.load(DATA / 'trace-7.json')
    assert trace.overlap == [0, 1, 0.99] and len(trace.previous_moments) == 2
    assert 'GPAW 26.11' in gm.Comparison.load(DATA / 'results-2.json')[0].software
    assert gm.States.load(DATA / 'states-2.json').parameters['convergence'] == {
        'eigenstates': float('inf')}
