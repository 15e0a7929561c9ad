"""Hybrid functionals with Adaptive(), in real GPAW."""

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk, graphene, molecule
from ase.units import Ha
from defaults import default, remembered
from gpaw import GPAW, KohnShamConvergenceError
from gpaw.band_structure import band_structure
from gpaw.new.pw.hybrids import PWHybridHamiltonian
from small_systems import attach, converge, iterations, pw, shaken

import gpaw_mixers as gm
from gpaw_mixers.hybrids.gpaw_operator import ExactExchange
from gpaw_mixers.hybrids.gpaw_pairs import PairSums

SLOW = pytest.mark.slow
COLD = {**systems.SMEARED, 'width': 0.01}


def silicon(**parameters):
    return systems.silicon(**{'mode': pw(120), 'kpts': (3, 1, 1), 'xc': 'PBE0',
                              'occupations': COLD, **parameters})


def methylene(**parameters):
    return molecule('CH2_s3B1d', vacuum=1.8), {'mode': pw(200), 'xc': 'PBE0',
                                               'occupations': COLD, **parameters}


def aluminium():
    return bulk('Al'), {'mode': pw(130), 'kpts': (3, 3, 2), 'xc': 'HSE06',
                        'occupations': {**COLD, 'width': 0.3}}


def ours(system, mixer=None, **extra):
    return converge(system, mixer or gm.Auto(), eigensolver=gm.Adaptive(), **extra)


def levels(calc, count):
    return np.array([calc.get_eigenvalues(k)[:count]
                     for k in range(len(calc.get_ibz_k_points()))])


def true_error(calc):
    """eV^2 per electron: the states' |R|^2, with exchange that GPAW builds of them."""
    dft, error = calc.dft, 0.0
    hamiltonian, potential = dft.scf_loop.hamiltonian, dft.potential
    dft.ibzwfs.make_sure_wfs_are_read_from_gpw_file()
    hamiltonian.update_wave_functions(dft.ibzwfs)
    for wfs in dft.ibzwfs:
        states, P_ani, D_asii = wfs.psit_nX, wfs.P_ani, dft.density.D_asii
        residuals = hamiltonian.apply(potential.vt_sR, None, dft.ibzwfs, D_asii, states,
                                      states.new(), wfs.spin)
        residuals.data -= wfs.eig_n[:, None] * states.data
        atomic = P_ani.new()
        for a, P_ni in P_ani.items():
            atomic[a] = (P_ni @ potential.dH_asii[a][wfs.spin]
                         - wfs.eig_n[:, None] * P_ni @ dft.setups[a].dO_ii)
        wfs.pt_aiX.add_to(residuals, atomic)
        error += wfs.weight * wfs.occ_n @ residuals.norm2()
    return error * dft.ibzwfs.spin_degeneracy * Ha**2 / dft.density.nvalence


@pytest.fixture
def applications(monkeypatch):
    """Of GPAW's operator, or of ours in its place, to the states of one k-point"""
    calls, apply = [], PWHybridHamiltonian.apply_orbital_dependent

    def counted(*arguments, **keywords):
        calls.append(1)
        return apply(*arguments, **keywords)

    monkeypatch.setattr(PWHybridHamiltonian, 'apply_orbital_dependent', counted)
    return calls


@pytest.mark.parametrize(
    'system', [shaken(silicon()), shaken(methylene()), aluminium()],
    ids=['complex', 'real, spin', 'metal, symmetric'])
def test_our_sum_over_pairs_is_gpaws_operator(system):
    dft = ours(system, convergence={'maximum iterations': 2}).calc.dft
    exact = ExactExchange(dft.scf_loop.hamiltonian)
    found = []
    for pair_sum in None, PairSums(exact).add:
        images = exact.build(dft.ibzwfs, dft.density, pair_sum)
        found.append(np.concatenate([exact.hamiltonian.hybrid_energy_contributions(),
                                     *(image.data.ravel() for image in images)]))
    assert found[1] == pytest.approx(found[0], abs=1e-10)


@pytest.mark.parametrize('system, bands', [
    (shaken(silicon(nbands=9, convergence={'bands': 6})), 6),
    pytest.param(silicon(kpts=systems.CENTRED, xc='HSE06'), 4, marks=SLOW),
    pytest.param(shaken(methylene()), 4, marks=SLOW),
    pytest.param(aluminium(), 1, marks=SLOW)],
    ids=['empty bands', 'symmetric', 'triplet', 'metal'])
def test_gpaws_results_from_a_quarter_of_its_builds(system, bands, applications):
    def results(system, bands, **solvers):
        applications.clear()
        atoms = converge(system, **solvers)
        count = len(applications)
        assert true_error(atoms.calc) < 4e-8 or not solvers['mixer']
        return {'builds': count, 'energy': atoms.get_potential_energy(),
                'forces': atoms.get_forces(), 'moments': atoms.get_magnetic_moments(),
                'levels': levels(atoms.calc, bands)}

    found = results(system, bands, mixer=gm.Auto(), eigensolver=gm.Adaptive())
    expected = remembered(results, system, bands, mixer=None)
    assert found['builds'] <= 0.25 * expected['builds']
    for name, margin in {'energy': 1e-5, 'forces': 1e-3, 'moments': 1e-4,
                         'levels': 1e-3}.items():
        assert found[name] == pytest.approx(np.array(expected[name]), abs=margin), name


@pytest.mark.parametrize('convergence', [{}, {'eigenstates': np.inf}], ids=str)
def test_a_wrong_operator_between_builds_cannot_end_a_run(convergence, monkeypatch):
    def too_weak(self, states, projections, spin, images, atomic, add=PairSums.add):
        add(self, states, projections, spin, images, atomic)
        images *= 0.98

    monkeypatch.setattr(PairSums, 'add', too_weak)
    atoms = attach(shaken(silicon()), gm.Auto(), eigensolver=gm.Adaptive(), maxiter=25,
                   convergence=convergence)
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    assert min(gm.get_trace(atoms).series('residual')) < 1e-6


def test_the_log_the_trace_and_observers_count_the_builds(tmp_path, applications):
    atoms = attach(silicon(kpts=(1, 1, 1)), gm.Auto(), eigensolver=gm.Adaptive(),
                   txt=str(tmp_path / 'log'))
    seen = [ctx.niter for ctx in atoms.calc.iconverge(atoms)]
    summary = f'exact exchange was built {len(applications)} times, 1 of them'
    assert seen == list(range(1, len(applications) + 2))
    assert summary in (tmp_path / 'log').read_text()
    assert summary in gm.get_trace(atoms).steps[-1].events[0]
    for verdict in gm.diagnose(tmp_path / 'log'), gm.diagnose(atoms.calc):
        assert verdict.trace.converged and not verdict.causes


@SLOW
@pytest.mark.parametrize('mixer, convergence, margin', [
    ({}, {}, 1e-5), (gm.Broyden2(), {}, 1e-5), (gm.Auto(), {'density': 1e-9}, 1e-6),
    (gm.Auto(), {'forces': 1e-3, 'density': np.inf, 'eigenstates': np.inf}, 1e-3)],
    ids=['default mixer', 'Broyden2', 'tight', 'forces'])
def test_other_mixers_and_criteria(mixer, convergence, margin):
    system = shaken(silicon())
    atoms = converge(system, mixer, eigensolver=gm.Adaptive(), convergence=convergence)
    assert iterations(atoms) < 30
    assert atoms.get_potential_energy() == pytest.approx(
        ours(system).get_potential_energy(), abs=margin)


@SLOW
@pytest.mark.parametrize('strain', [0, 0.005])
def test_a_path_starts_from_what_was_found(strain):
    system = shaken(silicon(symmetry={'point_group': False}))
    atoms = ours(system)
    for _ in range(3):
        atoms.set_cell(atoms.cell * (1 + strain), scale_atoms=True)
        atoms.positions[0] += 0.01
        energy = atoms.get_potential_energy()
    afresh = ours((atoms, system[1]))
    assert energy == pytest.approx(afresh.get_potential_energy(), abs=1e-5)
    assert iterations(atoms) <= 0.8 * iterations(afresh)


@SLOW
def test_a_file_restarts_and_a_fixed_density_is_refused(tmp_path):
    atoms = ours(shaken(silicon()))
    atoms.calc.write(tmp_path / 'a.gpw', mode='all')
    plain = GPAW(tmp_path / 'a.gpw', txt=None)
    assert true_error(plain) < 4e-8
    again, calc = gm.restart(tmp_path / 'a.gpw', gm.Auto(), eigensolver=gm.Adaptive(),
                             convergence={'density': 5e-7}, txt=None)
    assert again.get_potential_energy() == pytest.approx(atoms.get_potential_energy(),
                                                         abs=1e-5)
    assert iterations(again) <= 5
    with pytest.raises(ValueError, match='drops the orbitals that a hybrid needs'):
        calc.fixed_density(txt=None)


@SLOW
def test_band_structure_keeps_the_exchange_orbitals_fixed():
    dft = ours(silicon(xc='HSE06', kpts=(2, 2, 2))).calc.dft
    found = [band_structure(dft, [[0, 0, 0], [0.3, 0.1, 0]], nbands=9, txt=None,
                            convergence={'bands': 6}, eigensolver=eigensolver)
             for eigensolver in (None, 'ppcg')]
    assert found[0].scf_loop.eigensolver.exchange.builds
    assert levels(found[0].ase_calculator(), 6) == pytest.approx(
        levels(found[1].ase_calculator(), 6), abs=1e-3)


SHARED_HOLES = {  # GPAW's own solvers end on these energies, in 30 to 95 iterations
    'OH': (molecule('OH', vacuum=2.2), 5.0787),
    'O': (molecule('O', vacuum=2.2), 11.1259),
    'B': (Atoms('B', [3 * [2.2]], cell=3 * [4.4], magmoms=[1]), -0.6718),
    'vacancy': (bulk('C', cubic=True)[1:], -43.0357)}


@SLOW
@pytest.mark.parametrize('name, start', [
    ('OH', 'cold'), ('O', 'cold'), ('vacancy', 'cold'), ('O', 'PBE'), ('B', 'mixer')])
def test_a_hole_does_not_stay_shared_between_equal_orbitals(name, start, tmp_path):
    atoms, energy = SHARED_HOLES[name]
    moment = atoms.get_initial_magnetic_moments().sum()
    system = atoms, {'mode': pw(250), 'occupations': systems.SMEARED, 'convergence': {},
                     'xc': 'PBE' if start == 'PBE' else 'PBE0', 'maxiter': 20}
    atoms = converge(system, gm.Auto()) if start == 'mixer' else ours(system)
    if start == 'PBE':
        atoms.calc.write(tmp_path / 'a.gpw')
        atoms, _ = gm.restart(tmp_path / 'a.gpw', xc='PBE0')
    # The even filling lies 1 eV higher; the vacancy's hole on an axis, 0.4 eV.
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-3)
    assert atoms.get_magnetic_moment() == pytest.approx(moment, abs=1e-3)
    for spin in range(atoms.calc.get_number_of_spins()):
        filling = atoms.calc.get_occupation_numbers(spin=spin)
        assert filling == pytest.approx(filling.round(), abs=0.01)


@SLOW
def test_a_prescribed_even_filling_stays():
    numbers = [[1, 1, 1, 1, 0], [1, 1, 0.5, 0.5, 0]]
    system = molecule('OH', vacuum=2.0), {
        'mode': pw(200), 'xc': 'PBE0', 'nbands': 5,
        'occupations': {'name': 'fixed', 'numbers': numbers}}
    atoms = ours(system)
    assert list(atoms.calc.get_occupation_numbers(spin=1)) == numbers[1]
    assert atoms.get_potential_energy() == pytest.approx(default(system).energy,
                                                         abs=1e-5)


@SLOW
def test_in_real_space_gpaws_eigensolver_takes_over(tmp_path):
    atoms = ours(systems.h2(xc='PBE0'), txt=str(tmp_path / 'log'))
    assert "GPAW's 'rmm-diis' eigensolver takes over" in (tmp_path / 'log').read_text()
    assert atoms.get_potential_energy() == pytest.approx(systems.energy(
        systems.h2(xc='PBE0'), gm.Auto(), eigensolver='rmm-diis'), abs=1e-5)


@SLOW
def test_a_level_that_the_start_lacks_is_found():
    system = molecule('H2', vacuum=1.6, magmoms=[1, 1]), {
        'mode': pw(150), 'xc': 'PBE0', 'occupations': {**COLD, 'fixmagmom': True}}
    atoms = ours(system)
    assert atoms.get_potential_energy() < default(system).energy - 1
    assert true_error(atoms.calc) < 4e-8
    assert atoms.get_magnetic_moment() == pytest.approx(2)


@SLOW
def test_weak_opposite_moments_grow_in_their_order():
    atoms = Atoms('H2', [(0, 0, 0), (0, 0, 1.8)], magmoms=[0.1, -0.1])
    atoms.center(vacuum=2.0)
    system = atoms, {'mode': pw(180), 'xc': 'PBE0', 'occupations': COLD}
    atoms = ours(system, maxiter=45)
    system[0].set_initial_magnetic_moments([1, -1])
    expected = default(system)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-5)
    assert atoms.get_magnetic_moments() == pytest.approx(expected.moments, abs=1e-3)


@SLOW
def test_bands_that_touch_in_a_metal_stay_equal():
    system = bulk('Li', cubic=True), {'mode': pw(100), 'xc': 'HSE06',
                                      'kpts': systems.CENTRED}
    atoms, expected = ours(system), default(system)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-5)
    assert levels(atoms.calc, 2) == pytest.approx(expected.levels[0, :, :2], abs=2e-3)


def sheet(**parameters):
    return graphene(vacuum=3), {'mode': pw(250), 'xc': 'HSE06', 'maxiter': 20,
                                'kpts': {'size': (3, 3, 1), 'gamma': True},
                                **parameters}


@SLOW
def test_graphene_keeps_its_dirac_point(tmp_path):
    atoms = ours(sheet(), txt=str(tmp_path / 'log'))
    assert np.diff(levels(atoms.calc, 5))[:, 3].min() < 0.01
    assert 'the symmetry broke' not in (tmp_path / 'log').read_text()


@SLOW
def test_a_hole_without_smearing_lies_along_an_axis_and_the_log_says_so(tmp_path):
    system = molecule('OH', vacuum=1.8), {'mode': pw(200), 'xc': 'PBE0', 'nbands': 6}
    atoms, expected = ours(system, txt=str(tmp_path / 'log')), default(system)
    assert atoms.get_potential_energy() == pytest.approx(expected.energy, abs=1e-4)
    assert iterations(atoms) < expected.iterations
    assert 'the symmetry broke' in (tmp_path / 'log').read_text()


@SLOW
@pytest.mark.parametrize('parameters', [
    {'mode': 'fd', 'h': 0.3, 'eigensolver': 'rmm-diis', 'xc': 'PBE0'},
    {'mode': pw(150), 'legacy_gpaw': True, 'xc': {'name': 'PBE0', 'backend': 'pw'}}],
    ids=['fd', 'pw'])
def test_the_legacy_calculator_does_not_share_a_hole_either(parameters):
    atoms = converge((SHARED_HOLES['B'][0], parameters), gm.Auto(),
                     occupations=systems.SMEARED, convergence={'density': 1e-4})
    assert atoms.calc.wfs.kpt_u[0].f_n[:4] == pytest.approx([1, 1, 0, 0], abs=0.01)
    assert atoms.get_magnetic_moment() == pytest.approx(1)


@SLOW
def test_a_hybrid_meta_gga():
    system = shaken(silicon(kpts=(2, 1, 1), xc={'name': 'TPSS', 'backend': 'pw',
                                                'fraction': 0.1, 'omega': 0.0}))
    assert ours(system).get_potential_energy() == pytest.approx(default(system).energy,
                                                                abs=1e-4)


@SLOW
@pytest.mark.parametrize('xc, eigensolver', [
    ('HSE06', gm.Adaptive()), ('HSE06', None), ('TPSS', gm.Adaptive())])
def test_a_changed_functional_takes_no_longer_than_a_cold_run(xc, eigensolver):
    system = shaken(silicon(kpts=(2, 1, 1), xc='PBE', eigensolver=eigensolver))
    atoms, cold = converge(system, gm.Auto()), converge(system, gm.Auto(), xc=xc)
    atoms.calc.dft.change(xc=xc)
    assert atoms.get_potential_energy() == pytest.approx(cold.get_potential_energy(),
                                                         abs=2e-5)
    assert iterations(atoms) <= iterations(cold) + (eigensolver is None)


@SLOW
@pytest.mark.parametrize('eigensolver', [gm.Adaptive(), None])
def test_after_a_move_the_states_count_as_a_hybrids(eigensolver, tmp_path, monkeypatch):
    system = shaken(silicon(kpts=(2, 1, 1), symmetry={'point_group': False}))
    atoms = converge(system, gm.Auto(), eigensolver=eigensolver)
    atoms.calc.write(tmp_path / 'a.gpw', mode='all')
    again, _ = gm.restart(tmp_path / 'a.gpw', eigensolver=eigensolver or 'default')
    monkeypatch.setattr('gpaw_mixers.hybrids.gpaw_holes.shared_levels',
                        None)  # not called
    for each in (atoms, again):
        each.positions[0] += 0.02
    assert again.get_potential_energy() == pytest.approx(atoms.get_potential_energy(),
                                                         abs=1e-5)
    assert iterations(again) <= iterations(atoms) + 1
    if eigensolver:
        assert again.calc.dft.scf_loop.eigensolver.exchange.builds == iterations(again)
