"""Inputs that cannot give a right result get an error or a line that says why."""

import electrodes
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk, fcc111
from gpaw import GPAW, KohnShamConvergenceError
from gpaw.extensions.electrochemistry.potentiostat import PotentialConvergenceError
from small_systems import attach, converge, pw
from verdicts import said_in

import gpaw_mixers as gm
from gpaw_mixers.cli import main

OURS = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}


@pytest.mark.parametrize('legacy', [None, True])
@pytest.mark.parametrize('given, advice', [
    ({'eigensolver': gm.Adaptive}, r'write eigensolver=Adaptive\(\), with parentheses'),
    ({'mixer': gm.Auto}, r'write mixer=Auto\(\), with parentheses'),
    ({'eigensolver': gm.Auto()}, r'write mixer=Auto\(\)$'),
    ({'eigensolver': gm.Pulay(beta=0.3)}, r'write mixer=Pulay\(.*beta=0.3\)$'),
    ({'mixer': gm.Adaptive()}, r'write eigensolver=Adaptive\(\)$')])
def test_a_misplaced_solver_is_told_what_to_write(given, advice, legacy):
    with pytest.raises(TypeError, match=advice):
        GPAW(mode='pw', txt=None, legacy_gpaw=legacy, **given)


@pytest.mark.parametrize('solvers', [OURS, {'eigensolver': gm.Adaptive()},
                                     {'mixer': gm.Auto(), 'legacy_gpaw': True}])
def test_a_grid_without_the_symmetry_is_refused_before_any_iteration(solvers, tmp_path):
    system = bulk('Al', cubic=True), {'mode': pw(100), 'gpts': (12, 14, 16), **solvers}
    with pytest.raises(ValueError, match=r'symmetry.*gpts=\(12, 14, 16\)'):
        converge(system, None, txt=tmp_path / 'log')
    assert 'iter:   1' not in (tmp_path / 'log').read_text()


@pytest.mark.slow
def test_that_grid_serves_without_the_point_group():
    system = bulk('Al'), {'mode': pw(100), 'kpts': systems.CENTRED, **OURS}
    assert systems.energy(system, None, gpts=(12, 14, 16), symmetry={
        'point_group': False}) == pytest.approx(systems.energy(system, None), abs=0.01)


@pytest.mark.slow
def test_an_unreachable_potential_ends_with_a_verdict(tmp_path):
    slab = fcc111('Al', (1, 1, 2), a=4.05, vacuum=4)
    slab.cell[2, 2] += 6
    atoms, sjm = electrodes.charged(
        (slab, {'mode': pw(120), 'kpts': (2, 2, 1),
                'occupations': {'name': 'fermi-dirac', 'width': 0.2}}),
        {'target_potential': 0.7, 'max_iters': 6}, txt=tmp_path / 'log', **OURS)
    with pytest.raises(PotentialConvergenceError):
        atoms.get_potential_energy()
    assert 'comes no lower than 1.0' in said_in(tmp_path / 'log')
    # The potential has its minimum at 0.39 electrons.
    assert gm.get_trace(atoms).attempts[0][0] == pytest.approx(0.39, abs=0.15)


@pytest.mark.slow
def test_a_charge_that_the_bands_cannot_hold_ends_with_a_verdict(tmp_path):
    atoms, _ = electrodes.charged(
        electrodes.aluminium(), {'target_potential': 2.0, 'slope': -0.01},
        mixer=gm.Pulay(preconditioner='ldos'), txt=tmp_path / 'log')
    with pytest.raises(PotentialConvergenceError, match='cannot\\s+hold'):
        atoms.get_potential_energy()
    assert gm.diagnose(tmp_path / 'log').causes == ['potential']


@pytest.mark.slow
def test_a_hamiltonian_without_a_bound_ends_with_a_verdict(tmp_path):
    atoms = attach((bulk('Mg'), {
        'xc': {'name': 'TPSS', 'backend': 'pw', 'fraction': 0.1, 'omega': 0.0},
        'kpts': (2, 2, 2), 'mode': pw(140), 'nbands': -7, **OURS}), None,
        txt=tmp_path / 'log')
    with pytest.raises(KohnShamConvergenceError, match='blown up'):
        atoms.get_potential_energy()
    assert gm.diagnose(atoms).causes == ['hamiltonian']


@pytest.mark.slow
def test_a_moment_that_returns_is_named(tmp_path):
    atoms = bulk('Fe', 'fcc', 3.7)
    atoms.set_initial_magnetic_moments([2.5])
    atoms = attach((atoms, {'mode': pw(300), 'kpts': (6, 6, 6), **OURS}), None,
                   txt=tmp_path / 'log')
    found = []
    for edge in 3.7, 3.2, 3.7, 3.71:
        atoms.set_cell(bulk('Fe', 'fcc', edge).cell, scale_atoms=True)
        found.append((abs(atoms.get_magnetic_moment()) > 0.5, str(gm.diagnose(atoms))))
    assert [(magnetic, 'vanished' in text, 'returned' in text)
            for magnetic, text in found] == [(True, False, False), (False, True, False),
                                             (True, False, True), (True, False, False)]
    assert (tmp_path / 'log').read_text().count('moments have returned (Fe 0 from') == 1


def squeezed(**parameters):
    """The two chromium atoms meet across the cell's boundary."""
    return (Atoms('HCr2', [(2, 2, 2), (0.6, 0, 0), (3.31, 0, 0)], cell=[4, 4, 4],
                  pbc=True), {'mode': pw(200), 'maxiter': 4, **parameters})


@pytest.mark.slow
@pytest.mark.parametrize('solvers', [OURS, {}, {'legacy_gpaw': True}])
def test_atoms_whose_spheres_overlap_are_named(solvers, tmp_path):
    atoms = attach(squeezed(**solvers), None, txt=tmp_path / 'log')
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    atoms.calc.log.fd.flush()
    for source in [tmp_path / 'log', *[atoms] * (solvers is OURS)]:
        (finding,) = gm.diagnose(source).findings
        assert finding.evidence.startswith('Cr 1 and Cr 2 are 1.29 Å apart')


@pytest.mark.slow
def test_a_converged_run_names_them_too_but_not_a_ghost(tmp_path):
    atoms = Atoms('Li2', [(0, 0, 0), (0, 0, 1.0)])
    atoms.center(vacuum=3)
    for setups, expected in ('paw', ['overlap']), ({1: 'ghost'}, []):
        run = converge((atoms, {'mode': 'lcao', 'basis': 'dzp', 'h': 0.3,
                                'setups': setups}), gm.Auto(), txt=tmp_path / 'log')
        assert gm.diagnose(run).causes == expected
        assert gm.diagnose(tmp_path / 'log').causes == expected
        assert ('1.00 Å apart' in (tmp_path / 'log').read_text()) == bool(expected)


@pytest.mark.slow
@pytest.mark.parametrize('legacy', [None, True])
def test_a_finished_log_without_a_run_has_not_failed(legacy, tmp_path, capsys):
    converge(systems.h2(legacy_gpaw=legacy), None).calc.write(tmp_path / 'a.gpw')
    logs = tmp_path / 'logs'
    logs.mkdir()
    GPAW(tmp_path / 'a.gpw', txt=logs / 'post.txt', legacy_gpaw=legacy).__del__()
    for source in logs / 'post.txt', logs:
        for flags in [], ['--json']:
            assert main(['diagnose', '--check', *flags, str(source)]) == 0
    assert '"status": "no run"' in capsys.readouterr().out

    # Neither a log that is cut off nor that of a crash is such a one.
    text = (logs / 'post.txt').read_text()
    (tmp_path / 'cut.txt').write_text(text[:text.lower().index('timing:')])
    atoms = attach(systems.h2(legacy_gpaw=legacy, charge=-9, nbands=1), None,
                   txt=tmp_path / 'crash.txt')
    with pytest.raises(ValueError):
        atoms.get_potential_energy()
    atoms.calc.__del__()
    for name in 'cut.txt', 'crash.txt':
        assert main(['diagnose', '--check', str(tmp_path / name)]) == 1
