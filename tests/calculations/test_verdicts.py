"""Each verdict on a real run that fails for that reason, and then its cure."""

import contextlib
import re

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk
from gpaw import KohnShamConvergenceError
from small_systems import DIRECT, SMEARED, attach, converge, pw

import gpaw_mixers as gm
from gpaw_mixers.methods.pulay import ResidualMinimisation


def carbon_atom():
    atoms = Atoms('C', cell=[4, 4.1, 4.2], pbc=True)
    return atoms, {'mode': pw(200), 'symmetry': 'off', 'nbands': 6,
                   'occupations': {**SMEARED, 'width': 0.0}}


def nickel(moment):
    atoms = bulk('Ni')
    atoms.set_initial_magnetic_moments([moment])
    return atoms, {'mode': pw(300), 'kpts': (4, 4, 4), 'occupations': SMEARED}


FAILURES = {
    'sloshing': (systems.hydrogen_chain(24), gm.Linear(0.5), 30),
    'magnetic': (nickel(0.02), gm.Linear(0.25), 25),
    'crossing': (carbon_atom(), gm.Pulay(), 40),
    'eigensolver': (systems.water(nbands=10, eigensolver='rmm-diis',
                                  convergence={'bands': 8}), gm.Auto(), 40),
    'bands': (systems.silicon(nbands=5, convergence={'bands': 'CBM+1.5'}),
              gm.Auto(), 30),
    'slow': (systems.h2(), gm.Linear(0.15), 20)}


def said_in(log):
    text = log.read_text(encoding='utf-8')
    tail = text[text.rindex('iter:'):]
    return '\n'.join(re.findall(r'(?m)^\(gpaw-mixers\) (.*)', tail))


def advice_of(diagnosis):
    return eval(f'dict({diagnosis.findings[0].paste})',
                {name: getattr(gm, name) for name in gm.__all__})


@pytest.mark.slow
@pytest.mark.parametrize('cause', FAILURES)
def test_verdict_and_cure(cause, tmp_path):
    system, mixer, maxiter = FAILURES[cause]
    log = tmp_path / 'log.txt'
    atoms = attach(system, mixer, maxiter=maxiter, txt=str(log))
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    diagnosis = gm.diagnose(atoms.calc)
    assert diagnosis.causes[0] == cause, diagnosis
    assert diagnosis.findings[0].certain
    assert cause in gm.diagnose(log).causes, gm.diagnose(log)
    assert said_in(log) == str(diagnosis)

    cured = converge(system, **{'mixer': mixer, 'maxiter': maxiter,
                                **advice_of(diagnosis)})
    assert gm.diagnose(cured.calc).causes == []


@pytest.mark.parametrize('legacy', [False, True])
def test_only_a_run_that_fails_gets_a_verdict_in_its_log(legacy, tmp_path):
    log = tmp_path / 'log.txt'
    needed = systems.iterations(converge(systems.h2(), gm.Auto(), legacy_gpaw=legacy))
    for maxiter in (1, needed - 1, needed):
        atoms = attach(systems.h2(), gm.Auto(), maxiter=maxiter, txt=str(log),
                       legacy_gpaw=legacy)
        file = atoms.calc.log.fd
        with contextlib.suppress(KohnShamConvergenceError):
            atoms.get_potential_energy()
        assert atoms.calc.log.fd is file
        assert (f'Not converged after {maxiter}' in said_in(log)) == (maxiter < needed)


@pytest.mark.parametrize('legacy', [False, True])
def test_a_fixed_density_run_mixes_nothing(legacy, tmp_path):
    log = tmp_path / 'log.txt'
    calc = converge(systems.silicon(), gm.Auto(), legacy_gpaw=legacy).calc
    bands = calc.fixed_density(txt=str(log))
    bands.log.fd.flush()
    for source in (bands, log):
        assert 'at a fixed density.\nNo problem' in str(gm.diagnose(source))
    with pytest.raises(KohnShamConvergenceError):
        calc.fixed_density(txt=str(log), maxiter=6, nbands=12,
                           convergence={'bands': 'all', 'eigenstates': 1e-40})
    assert gm.diagnose(log).causes[0] in ('eigensolver', 'slow')
    assert 'Auto' not in str(gm.diagnose(log))


@pytest.mark.parametrize('parameters', [
    {'mode': 'lcao', 'legacy_gpaw': True, 'convergence': {'forces': 1e-3}},
    DIRECT, DIRECT | {'legacy_gpaw': True}], ids=['forces', 'etdm', 'legacy etdm'])
def test_other_columns_and_loops_are_not_misread(parameters, tmp_path):
    log = tmp_path / 'log.txt'
    atoms = converge(systems.h2(**parameters), gm.Auto(), txt=str(log))
    atoms.calc.log.fd.flush()
    diagnosis = gm.diagnose(log)
    assert (diagnosis.runs, diagnosis.trace.converged) == (1, True)
    assert diagnosis.trace.iterations == systems.iterations(atoms)
    if parameters['mode'] == 'lcao':
        read, true = (each.series('residual')[2:]
                      for each in (diagnosis.trace, gm.get_trace(atoms)))
        assert read == pytest.approx(true, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize('system, likely', [
    (systems.cubic_oxide(), True), (systems.cubic_oxide(setups='paw'), False),
    (systems.silicon(setups=':p,1.0'), False)])
def test_where_rival_states_are_likely(system, likely, tmp_path):
    atoms = converge(system, gm.Auto(), txt=str(tmp_path / 'log.txt'))
    atoms.calc.log.fd.flush()
    for source in (atoms, tmp_path / 'log.txt'):
        assert ('find_states' in str(gm.diagnose(source))) == likely


def test_a_lost_magnetic_order_and_its_cure(tmp_path):
    log = tmp_path / 'log.txt'
    system = systems.iron(moment=0.15)
    atoms = converge(system, gm.Pulay(), txt=str(log))
    atoms.calc.log.fd.flush()
    diagnosis = gm.diagnose(atoms.calc)
    assert diagnosis.causes == gm.diagnose(log).causes == ['order']
    cured = converge(system, **advice_of(diagnosis))
    assert cured.get_magnetic_moment() > 1.5
    assert cured.get_potential_energy() < atoms.get_potential_energy() - 0.1
    assert gm.diagnose(cured.calc).causes == []


@pytest.mark.slow
@pytest.mark.parametrize('system', [
    systems.water(), systems.iron(), systems.tilted_iron(), systems.polar_slab(),
    systems.hydroxyl(legacy_gpaw=True)])
def test_healthy_runs_raise_no_alarm(system, tmp_path):
    log = tmp_path / 'log.txt'
    for mixer in (None, gm.Auto()):
        atoms = converge(system, mixer, txt=str(log))
        atoms.calc.log.fd.flush()
        assert gm.diagnose(log).causes == []
        assert gm.diagnose(log).trace.iterations == systems.iterations(atoms)
    assert gm.diagnose(atoms.calc).causes == []
    # Stopped early, it lacks nothing but iterations.
    cut = attach(system, gm.Auto(), maxiter=systems.iterations(atoms) - 2)
    with contextlib.suppress(KohnShamConvergenceError):
        cut.get_potential_energy()
    assert gm.diagnose(cut.calc).causes == ['slow']


def test_a_trace_holds_the_run_and_survives_a_file(tmp_path):
    atoms = converge(systems.iron(), gm.Auto())
    trace = gm.get_trace(atoms.calc)
    assert trace.converged and trace.iterations == systems.iterations(atoms)
    assert trace.series('charge') + trace.series('magnetic') == pytest.approx(
        trace.series('residual'))
    assert trace.steps[-1].moment == pytest.approx([atoms.get_magnetic_moment()],
                                                   abs=1e-4)
    assert np.ravel(trace.steps[-1].moments) == pytest.approx(
        atoms.get_magnetic_moments(), abs=1e-4)
    assert 0 < trace.spectrum()[0] < 1 < trace.spectrum()[1]
    trace.save(tmp_path / 'trace.json')
    assert gm.Trace.load(tmp_path / 'trace.json') == trace
    assert len(trace.plot(tmp_path / 'trace.png').axes) >= 3
    trace.mixer = '<script>$\\bad$'
    assert '<script>' not in trace._repr_html_() and '<img' in trace._repr_html_()


def test_a_sample_of_the_grid_gives_the_spectrum_of_the_whole(monkeypatch):
    def spectrum():
        return gm.get_trace(converge(systems.hydrogen_chain(), gm.Pulay())).spectrum()

    sampled = spectrum()
    monkeypatch.setattr(ResidualMinimisation, 'needs_input_products', True)
    assert sampled == pytest.approx(spectrum(), rel=0.3)


def test_there_is_no_trace_without_our_mixer_or_a_run():
    with pytest.raises(ValueError, match='does not use a mixer of gpaw-mixers'):
        gm.get_trace(converge(systems.h2(), None).calc)
    with pytest.raises(ValueError, match='that has run'):
        gm.get_trace(attach(systems.h2(), gm.Auto()).calc)
