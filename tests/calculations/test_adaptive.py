"""Our eigensolver in real GPAW."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from defaults import default, energy_alone, remembered
from gpaw import GPAW, KohnShamConvergenceError
from gpaw.extensions.jellium import Jellium
from gpaw.new.eigensolver import calculate_weights
from gpaw.new.pwfd.eigensolver import calculate_residuals
from small_systems import SMEARED, attach, converge, iterations, pw, shaken

import gpaw_mixers as gm
from gpaw_mixers.eigensolver.gpaw_solver import AdaptiveSolver

SLOW = pytest.mark.slow

SYSTEMS = {
    'pw, real': shaken(systems.water(mode=pw(250), h=None)),
    'pw, complex': shaken(systems.silicon()),
    'fd, real, spin': shaken(systems.hydroxyl()),
    'fd, complex, walls': shaken(systems.slab(mode='fd', h=0.3)),
    'fd, skewed cell': shaken(systems.silicon(mode='fd', h=0.3, kpts=(2, 1, 1))),
    '+U': systems.iron(setups={'Fe': ':d,3.0'}),
    'meta-GGA': shaken(systems.silicon(xc='TPSS', kpts=(2, 1, 1))),
    'non-collinear': systems.tilted_iron(),
    'spin spiral': systems.tilted_iron(mode={**pw(250), 'qspiral': [0.1, 0, 0]},
                                       magmoms=[[2.5, 0, 0]]),
    'spin-orbit': systems.silicon(mode={**pw(150), 'soc': True}, symmetry='off',
                                  magmoms=np.zeros((2, 3)), kpts=(2, 1, 1),
                                  occupations=SMEARED),
    'pseudopotential': systems.silicon(setups='hgh'),
    'no projectors': systems.h2(setups='ae'),
    'random start': shaken(systems.silicon(random=True)),
    'few plane waves': systems.silicon(mode=pw(30), nbands=14)}
QUICK = ('pw, real', 'pw, complex', 'fd, complex, walls', 'random start')
EACH = pytest.mark.parametrize('name', [
    pytest.param(name, marks=() if name in QUICK else SLOW) for name in SYSTEMS])


def true_error(dft, potential, weights):
    """From GPAW's own operators, in double precision."""
    error = 0.0
    for wfs, weight_n in zip(dft.ibzwfs, weights, strict=True):
        residuals, P_ani = wfs.psit_nX.new(), wfs.P_ani.new()
        wfs.pt_aiX.integrate(wfs.psit_nX, P_ani)
        dft.scf_loop.hamiltonian.apply(
            potential.vt_sR, potential.dedtaut_sR, dft.ibzwfs, None, wfs.psit_nX,
            residuals, wfs.spin)
        calculate_residuals(
            wfs.psit_nX, residuals, wfs.pt_aiX, P_ani, wfs.myeig_n,
            partial(potential.deltaH, spin=wfs.spin),
            wfs.setups.get_overlap_corrections(P_ani.layout.atomdist, np),
            P_ani.new(), P_ani.new())
        squares = residuals.norm2().reshape(wfs.nbands, -1).sum(axis=1)
        error += wfs.weight * wfs.spin_degeneracy * weight_n @ squares
    return error


@EACH
def test_the_state_is_gpaws_and_the_reported_error_is_never_too_small(name):
    atoms = attach(SYSTEMS[name], gm.Auto(), eigensolver=gm.Adaptive())
    atoms.calc.create_new_calculation(atoms)
    dft, errors = atoms.calc.dft, []
    iterate = dft.scf_loop.eigensolver.iterate

    def measured(ibzwfs, density, potential, *others):
        weights = calculate_weights('occupied', ibzwfs)
        before = dft.scf_loop.niter > 1 and true_error(dft, potential, weights)
        result = iterate(ibzwfs, density, potential, *others)
        if before:
            errors.append([before, result[1], true_error(dft, potential, weights)])
        return result

    dft.scf_loop.eigensolver.iterate = measured
    atoms.get_potential_energy()
    before, reported, true = np.transpose(errors)
    assert isinstance(dft.scf_loop.eigensolver, AdaptiveSolver)
    # Where a model of H takes the steps, the error before them stands for that after.
    has_model = 'fd' not in name and dft.density.collinear
    assert (true <= reported).all()
    most = before + 2 * true if has_model else true  # each band has the larger one
    # An early iteration in single precision adds the most that its rounding may hide.
    hidden = 1.5e-6 * np.sqrt(dft.density.nvalence) * (true > 1e-10) * (
        sum(wfs.nbands for wfs in dft.ibzwfs) >= 20)
    assert (reported < 1.01 * (np.sqrt(most) + hidden)**2).all()
    # GPAW's own eigensolver needs three times as many plane waves as bands.
    expected = default(SYSTEMS[name], **{'nbands': 5} if 'few' in name else {})
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=2e-4)
    if dft.density.collinear:
        assert atoms.get_forces() == pytest.approx(expected.forces, abs=2e-3)


def test_projectors_that_do_not_all_stay_in_memory(monkeypatch):
    def run():
        return converge(SYSTEMS['pw, real'], gm.Auto(), eigensolver=gm.Adaptive())

    whole = run()
    monkeypatch.setattr('gpaw_mixers.eigensolver.gpaw_projectors.KEPT_BYTES', 0)
    monkeypatch.setattr('gpaw_mixers.screening.transitions.KEPT', 0)
    part = run()
    assert iterations(part) == iterations(whole)
    assert part.get_potential_energy() == pytest.approx(whole.get_potential_energy(),
                                                        abs=1e-7)


@pytest.mark.parametrize('mixer', [None, {'backend': 'pulay'}, gm.Broyden2()], ids=str)
def test_it_works_with_any_mixer(mixer):
    system = SYSTEMS['pw, complex']
    assert systems.energy(system, mixer, eigensolver=gm.Adaptive()) == pytest.approx(
        default(system).energy, abs=1e-4)


@pytest.mark.parametrize('criteria', [
    {'bands': 10}, {'bands': -2}, {'bands': 'CBM+2'}, {'bands': 'all'},
    {'density': 1e-2, 'eigenstates': 1e-16}, {'density': 1e-11}], ids=str)
def test_it_honours_the_criteria(criteria):
    atoms = converge(SYSTEMS['pw, complex'], gm.Auto(), eigensolver=gm.Adaptive(),
                     nbands=14, convergence=criteria, maxiter=45)
    dft = atoms.calc.dft
    weights = calculate_weights(criteria.get('bands', 'occupied'), dft.ibzwfs)
    assert true_error(dft, dft.potential, weights) * 27.2114**2 / 8 < criteria.get(
        'eigenstates', 4e-8)


def test_the_forces_converge_when_they_are_the_criterion():
    system = SYSTEMS['pw, real']
    loose = {'density': np.inf, 'eigenstates': np.inf, 'energy': np.inf, 'forces': 1e-4}
    atoms = converge(system, gm.Auto(), eigensolver=gm.Adaptive(), convergence=loose)
    assert atoms.get_forces() == pytest.approx(
        default(system, convergence={'density': 1e-8}).forces, abs=3e-4)


def test_too_few_bands_are_reported_as_gpaw_does():
    with pytest.raises(KohnShamConvergenceError) as error:
        converge(systems.silicon(nbands=5), gm.Auto(), eigensolver=gm.Adaptive(),
                 convergence={'bands': 'CBM+9'}, maxiter=6)
    assert error.typename == 'TooFewBandsError'


def test_new_and_fixed_density_keep_it():
    calcs = [converge(systems.silicon(), gm.Auto(), eigensolver=each).calc
             for each in (gm.Adaptive(), None)]
    ours, theirs = (
        calc.fixed_density(
            kpts=[[0.1, 0.2, 0.3]],
            symmetry='off',
            nbands=12,
            convergence={'bands': 8},
            txt=None,
        )
        for calc in calcs
    )
    assert isinstance(ours.dft.scf_loop.eigensolver, AdaptiveSolver)
    assert ours.get_eigenvalues()[:8] == pytest.approx(theirs.get_eigenvalues()[:8],
                                                       abs=1e-4)
    assert ours.dft.scf_loop.niter <= theirs.dft.scf_loop.niter + 1
    assert calcs[0].new(txt=None).new(xc='PBE', txt=None).params.eigensolver == (
        gm.Adaptive())


@pytest.mark.parametrize('parameters, reason', [
    ({'mode': 'lcao', 'basis': 'dzp'}, "keeps GPAW's eigensolver"),
    ({'legacy_gpaw': True}, 'does not serve the legacy calculator'),
    ({'legacy_gpaw': True, 'mode': 'lcao'}, 'does not serve the legacy')], ids=str)
def test_gpaws_default_takes_over_where_it_cannot_serve(parameters, reason, tmp_path):
    log = tmp_path / 'log'
    ours = converge(systems.h2(**parameters), gm.Auto(), eigensolver=gm.Adaptive(),
                    txt=str(log))
    theirs = converge(systems.h2(**parameters), gm.Auto())
    ours.calc.log.fd.flush()
    assert log.read_text().count(f'Adaptive() {reason}') == 1
    assert iterations(ours) == iterations(theirs)
    assert ours.get_potential_energy() == pytest.approx(theirs.get_potential_energy())


@SLOW
@pytest.mark.parametrize('legacy', [False, True])
def test_files_open_without_the_package_and_restart_with_it(legacy, tmp_path):
    atoms = converge(systems.h2(symmetry='off'), gm.Auto(), eigensolver=gm.Adaptive(),
                     legacy_gpaw=legacy)
    atoms.calc.write(tmp_path / 'a.gpw', mode='all')
    atoms.write(tmp_path / 'a.traj')
    program = '''
import sys
sys.modules['gpaw_mixers'] = None
from gpaw import GPAW
for legacy in (False, True):
    atoms = GPAW('a.gpw', legacy_gpaw=legacy).get_atoms()
    atoms.positions[0, 2] += 0.01
    print(atoms.get_potential_energy())
'''
    output = subprocess.check_output([sys.executable, '-c', program], cwd=tmp_path)
    again, calc = gm.restart(tmp_path / 'a.gpw', gm.Auto(), eigensolver=gm.Adaptive())
    again.positions[0, 2] += 0.01
    assert list(map(float, output.split())) == pytest.approx(
        [again.get_potential_energy()] * 2, abs=1e-3)
    assert isinstance(calc.dft.scf_loop.eigensolver, AdaptiveSolver)


@pytest.mark.parametrize('mode', [pw(150), 'fd'], ids=['pw', 'fd'])
def test_stored_states_are_converged_further(mode, tmp_path):
    old = converge(systems.h2(mode=mode), None, convergence={'density': 1e-2})
    old.calc.write(tmp_path / 'a.gpw', mode='all')
    atoms, _ = gm.restart(tmp_path / 'a.gpw', gm.Auto(), eigensolver=gm.Adaptive(),
                          convergence={'density': 1e-7})
    assert atoms.get_potential_energy() == pytest.approx(
        default(systems.h2(mode=mode)).energy, abs=1e-5)


@pytest.mark.parametrize('system', [
    systems.h2(occupations={'name': 'fixed', 'numbers': [[1, 0]]}, nbands=2),
    systems.h2(nbands=1), systems.h2(charge=1, spinpol=True, hund=False, nbands=2),
    (Atoms('H', cell=[3, 3, 3], magmoms=[1], pbc=True), {'mode': pw(150), 'nbands': 1}),
    (Atoms(cell=[3, 3, 3], pbc=True), {
        'mode': pw(100), 'nbands': 5, 'kpts': (2, 2, 2), 'occupations': SMEARED,
        'extensions': [Jellium(1.5)]})],
    ids=['no Fermi level', 'no empty band', 'ion', 'an empty spin', 'no atoms'])
def test_the_smallest_systems(system):
    ours = converge(system, gm.Auto(), eigensolver=gm.Adaptive())
    assert ours.calc.results['energy'] == pytest.approx(
        remembered(energy_alone, system)['energy'], abs=1e-4)


def test_a_run_goes_on_after_an_interruption(monkeypatch):
    atoms = attach(systems.silicon(), gm.Auto(), eigensolver=gm.Adaptive())

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr('gpaw_mixers.eigensolver.refinement.Refinement._rotate',
                      interrupt)
        atoms.get_potential_energy()
    assert atoms.get_potential_energy() == pytest.approx(
        default(systems.silicon()).energy, abs=1e-4)


def test_it_is_a_value():
    solver = gm.Adaptive()
    for twin in (copy.copy(solver), copy.deepcopy(solver),
                 pickle.loads(pickle.dumps(solver))):
        assert twin == solver != {} and hash(twin) == hash(solver)
    with pytest.raises(TypeError):
        gm.Adaptive(niter=3)
    assert 'eigensolver=Adaptive()' in repr(
        GPAW(mode='pw', eigensolver=solver, txt=None)
    )


def effort(system, mixer, eigensolver):
    """The iterations, and the applications of the Hamiltonian per band."""
    atoms = attach(system, mixer, eigensolver=eigensolver)
    atoms.calc.create_new_calculation(atoms)
    dft, bands = atoms.calc.dft, []
    apply = dft.scf_loop.hamiltonian.apply

    def counted(vt_sR, dedtaut_sR, ibzwfs, D_asii, psit_nX, *arguments, **keywords):
        bands.append(len(psit_nX.data))
        return apply(vt_sR, dedtaut_sR, ibzwfs, D_asii, psit_nX, *arguments, **keywords)

    dft.scf_loop.hamiltonian.apply = counted
    atoms.get_potential_energy()
    return np.array([iterations(atoms),
                     sum(bands) / dft.ibzwfs.nbands / len(list(dft.ibzwfs))])


@SLOW
@pytest.mark.parametrize('system, limits', [
    (systems.oxygen_on_copper(), (0.67, 0.57)), (systems.ethanol(), (0.75, 0.63)),
    (systems.iron(), (0.75, 0.55))], ids=['adsorbate', 'molecule', 'magnet'])
def test_the_gain_does_not_slip_away(system, limits):
    ratios = effort(system, gm.Auto(), gm.Adaptive()) / remembered(effort, system, None,
                                                                   None)
    assert (ratios <= limits).all(), ratios
