"""Verdicts and traces of real runs. Those that fail are in test_cures.py."""

import contextlib

import numpy as np
import pytest
import small_systems as systems
from ase.build import molecule
from gpaw import KohnShamConvergenceError
from gpaw.mom import prepare_mom_calculation
from small_systems import DIRECT, attach, converge
from verdicts import advice_of, said_in

import gpaw_mixers as gm
from gpaw_mixers.methods.pulay import ResidualMinimisation


@pytest.mark.parametrize('legacy', [False, True])
def test_only_a_run_that_fails_gets_a_verdict_in_its_log(legacy, tmp_path):
    needed = systems.iterations(converge(systems.h2(), gm.Auto(), legacy_gpaw=legacy))
    for maxiter in (1, needed - 1, needed):
        log = tmp_path / f'{maxiter}.txt'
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


@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('mixer', [gm.Auto(), None], ids=str)
def test_an_excitation_gets_no_remark_until_it_collapses(mixer, legacy, tmp_path):
    log = tmp_path / 'log.txt'
    atoms = converge(systems.h2(spinpol=True, nbands=2), mixer, txt=str(log),
                     legacy_gpaw=legacy)
    for numbers, causes in ([[1, 1], [0, 0]], []), ([[1, 0], [1, 0]], ['collapse']):
        prepare_mom_calculation(atoms.calc, atoms, numbers)
        atoms.get_potential_energy()
        atoms.calc.log.fd.flush()
        sources = [log, atoms] if mixer and not legacy else [log]
        for diagnosis in map(gm.diagnose, sources):
            assert (diagnosis.causes, diagnosis.note) == (causes, '')
    assert 'magnetic order' not in log.read_text()


def test_a_hole_that_closes_is_named_without_a_ground_state_to_compare(tmp_path):
    log = tmp_path / 'log'
    atoms = attach(systems.h2(spinpol=True, nbands=2), gm.Auto(), txt=str(log))
    mom = prepare_mom_calculation(atoms.calc, atoms, [[0, 1], [1, 0]])
    mom.update_occupations = lambda: np.array([[1.0, 0.0], [1.0, 0.0]])  # lost
    atoms.get_potential_energy()
    assert gm.diagnose(atoms).causes == gm.diagnose(log).causes == ['collapse']


@pytest.mark.slow
@pytest.mark.parametrize('moment', [1, 0])
def test_a_core_hole_decides_the_moments(moment, tmp_path):
    from gpaw.test import gen

    atoms, log = molecule('C2H6' if moment else 'CH4', vacuum=2), tmp_path / 'log.txt'
    atoms.set_initial_magnetic_moments(moment * np.eye(len(atoms))[0])
    atoms = converge((atoms, {
        'mode': 'fd', 'h': 0.25, 'charge': -1, 'spinpol': True, 'txt': str(log),
        'setups': {0: gen('C', name='ch1s', corehole=(1, 0, 1.0))},
        'occupations': {'name': 'fermi-dirac', 'width': 0.01,
                        'fixmagmom': bool(moment)}}),
        gm.Auto(), eigensolver=gm.Adaptive())
    atoms.calc.log.fd.flush()
    if moment:
        assert atoms.get_magnetic_moment() == pytest.approx(1)
        assert atoms.get_magnetic_moments()[0] < 0
    else:  # nothing fixes it, and the hole alone gives its direction
        assert abs(atoms.get_magnetic_moment()) == pytest.approx(1, abs=1e-3)
    for source in (atoms, log):
        assert str(gm.diagnose(source)).endswith('No problem found.')


@pytest.mark.slow
@pytest.mark.parametrize('system', [
    systems.water(), systems.iron(), systems.tilted_iron(), systems.polar_slab(),
    systems.hydroxyl(legacy_gpaw=True)])
def test_healthy_runs_raise_no_alarm(system, tmp_path):
    for mixer in (None, gm.Auto()):
        log = tmp_path / f'{mixer}.txt'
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
