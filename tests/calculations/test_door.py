"""Our way into GPAW: it survives a changed GPAW, and leaves copies and others alone."""

import copy
import functools
import gc
import json
import pickle
import sys
import weakref
from collections.abc import MutableMapping, MutableSequence, MutableSet

import gpaw
import pytest
import small_systems as systems
from gpaw.new.lcao.wave_functions import LCAOWaveFunctions
from gpaw.xc.gga import GGA
from launching import PROGRAMS, launch
from programs.stand_ins import LCAO, skewed

import gpaw_mixers as gm
from gpaw_mixers.seam import source
from gpaw_mixers.seam.extending import Extension, Unknown, extend
from gpaw_mixers.seam.types import override

OURS = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}
CENTRED = 'atom-centred functions'


def in_changed_gpaws(folder, *edits):
    launch('installed', [PROGRAMS / 'changed_gpaw.py', *edits], folder)
    return json.loads((folder / 'result.json').read_text())


@pytest.mark.slow
@pytest.mark.parametrize('handed_over', [
    {'version': [], 'comment': [], '_P_ani': ['start', 'eigensolver'],
     'vbar_ag': [CENTRED]},
    {'one atom': ['PAW exchange-correlation'], 'batches': ['PAW exchange-correlation'],
     'centred forces': [CENTRED], 'stress': [CENTRED, 'stress']},
    {'projectors': [CENTRED, 'eigensolver'], 'orbital forces': ['forces'],
     'basis': ['sums over the atomic basis']}], ids=['names', 'potential', 'states'])
def test_a_changed_gpaw_gives_its_own_result_and_the_log_says_where(handed_over,
                                                                    tmp_path):
    for edit, (ours, theirs) in in_changed_gpaws(tmp_path, *handed_over).items():
        assert ours['said'] == handed_over[edit], edit
        for name, margin in ('energy', 1e-4), ('forces', 1e-3), ('stress', 2e-5):
            assert ours[name] == pytest.approx(theirs[name], abs=margin), (edit, name)
        if source.digest() in source.TESTED:  # a number alone costs no comparison
            assert bool(ours['compared']) == (edit != 'version'), edit


@pytest.mark.slow
def test_a_loop_that_we_cannot_follow_is_refused_by_name(tmp_path):
    ours, theirs = in_changed_gpaws(tmp_path, 'niter')['niter']
    assert 'has no SCFLoop.update_density_and_potential' in ours['error']
    assert 'energy' in theirs


def test_the_release_that_we_tested_is_known_by_its_source():
    assert source.digest() in source.TESTED or gpaw.__version__ != '26.11.0'


@pytest.mark.parametrize('when', ['before', 'between runs'])
def test_a_wrapped_paw_correction_is_the_users(when, monkeypatch):
    @functools.wraps(own := GGA.calculate_paw_correction)
    def raised(*arguments, **keywords):
        return own(*arguments, **keywords) + 0.01

    system = systems.h2(xc='RPBE')
    plain = (atoms := systems.converge(system, **OURS)).get_potential_energy()
    monkeypatch.setattr(GGA, 'calculate_paw_correction', raised)
    if when == 'before':
        atoms = systems.attach(system, **OURS)
    atoms.positions *= 1 + 1e-12
    assert atoms.get_potential_energy() - plain == pytest.approx(
        0.02 * 27.2114, abs=1e-4)


def test_wrapped_forces_of_lcao_mode_are_the_users(monkeypatch):
    @functools.wraps(own := LCAOWaveFunctions.force_contribution)
    def doubled(*arguments, **keywords):
        return 2 * own(*arguments, **keywords)

    system = skewed('SiC'), LCAO
    plain = systems.converge(system, **OURS).get_forces()
    monkeypatch.setattr(LCAOWaveFunctions, 'force_contribution', doubled)
    ours, theirs = (systems.converge(system, **solvers).get_forces()
                    for solvers in (OURS, {'mixer': None}))
    assert ours == pytest.approx(theirs, abs=1e-3) and abs(ours - plain).max() > 0.1


@pytest.mark.parametrize('duplicate', [copy.copy, copy.deepcopy,
                                       lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_of_the_parameters_builds_its_own_calculation(duplicate):
    atoms = systems.converge(systems.h2(), **OURS)
    params = duplicate(atoms.calc.params)
    params.charge = 1
    dft = params.dft_calculation(atoms, txt=None)
    assert (dft.density.charge, atoms.calc.params.charge) == (1, 0)
    assert gm.get_trace(dft).converged and isinstance(dft.pot_calc.xc, Extension)


def test_a_copied_density_updates_itself():
    dft = systems.converge(systems.silicon(), **OURS).calc.dft
    twin, before = copy.copy(dft.density), dft.density.nt_sR.data.copy()
    twin.nt_sR, twin.D_asii = twin.nt_sR.new(), twin.D_asii.new()
    twin.update(dft.ibzwfs)
    assert twin.nt_sR.data == pytest.approx(before, abs=1e-5)
    assert (dft.density.nt_sR.data == before).all()


@pytest.mark.slow
@pytest.mark.parametrize('parameters', ["mode='pw'", "mode='fd', h=0.3"])
def test_adaptive_runs_while_gpaw_debugs(parameters, tmp_path):
    printed = launch('installed', ['-W', 'error::UserWarning:gpaw_mixers', '-c', f"""
import small_systems as systems, gpaw_mixers as gm
system = systems.silicon({parameters})
atoms = systems.converge(system, gm.Auto(), eigensolver=gm.Adaptive(), txt='-')
assert gm.get_trace(atoms).eigensolver == {{'name': 'adaptive'}}
assert gm.verify(atoms).ok"""], tmp_path, GPAW_DEBUG='1')
    assert 'GPAW does its own' not in printed


def test_no_iteration_reads_the_stack_or_stores_a_method(monkeypatch):
    atoms = systems.attach(systems.iron(), **OURS)
    steps = atoms.calc.iconverge(atoms)
    next(steps)
    frames, get_frame = [], sys._getframe
    monkeypatch.setattr(sys, '_getframe', lambda depth=0: (
        frames.append(get_frame(1).f_globals['__name__']) or get_frame(depth + 1)))
    dft = atoms.calc.dft
    for _ in steps:
        for owner in (dft.scf_loop, dft.density, dft.ibzwfs, dft.pot_calc, dft.log,
                      dft.pot_calc.xc, dft.scf_loop.eigensolver, atoms.calc.params):
            assert not [name for name in vars(owner)
                        if callable(getattr(type(owner), name, None))]
    assert not [name for name in frames if name.startswith('gpaw_mixers')]


def test_the_last_cells_states_are_freed():
    atoms = systems.converge(systems.silicon(), **OURS)
    states = weakref.ref(atoms.calc.dft.ibzwfs)
    atoms.set_cell(1.01 * atoms.cell, scale_atoms=True)
    atoms.get_potential_energy()
    gc.collect()
    assert states() is None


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


def test_an_override_of_a_method_that_is_gone_is_refused():
    class Longer(Extension):
        @override
        def method(self):
            return [*super().method(), 'ours']

    owner = type('Owner', (), {'method': lambda self: ['theirs']})()
    assert extend(owner, Longer).method() == ['theirs', 'ours']
    assert copy.copy(owner).method() == type(owner)().method() == ['theirs']
    with pytest.raises(Unknown, match='has no Other.method'):
        extend(type('Other', (), {})(), Longer)


@pytest.mark.slow
def test_a_biased_start_with_mixed_potentials():
    atoms, parameters = systems.cubic_oxide()
    mixer = gm.Pulay(beta=0.5, quantity='potential', preconditioner='ldos')
    states = gm.find_states(atoms, budget=3, mixer=mixer, progress=False, **parameters)
    assert [trial.message for trial in states.trials] == [''] * 3
    assert states.trials[-1].label.startswith('orbitals')
    assert states.trials[-1].iterations > 3 and states[0].moment > 3
