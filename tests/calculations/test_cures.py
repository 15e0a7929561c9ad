"""Make a real run fail in each known way, and paste the first line offered."""

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk, graphene, molecule
from defaults import default
from gpaw import KohnShamConvergenceError, Mixer
from small_systems import DIRECT, SMEARED, attach, converge, pw
from verdicts import advice_of, said_in

import gpaw_mixers as gm

OURS = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}
FIXED = {'name': 'fixed', 'numbers': [[1, 1, 1, 0.5, 0.5]]}
CBM = {'bands': 'CBM+1.5'}


def carbon_atom(name='fermi-dirac', width=0.0):
    atoms = Atoms('C', cell=[4, 4.1, 4.2], pbc=True)
    return atoms, {'mode': pw(200), 'symmetry': 'off', 'nbands': 6,
                   'occupations': {'name': name, 'width': width}}


def nickel(**parameters):
    return bulk('Ni'), {'mode': pw(300), 'kpts': (4, 4, 4), 'occupations': SMEARED,
                        'magmoms': [0.02], **parameters}


def case(cause, words, system, mixer, maxiter, **parameters):
    return cause, words, system, {'mixer': mixer, 'maxiter': maxiter, **parameters}


FAILURES = {
    'sloshing': case('sloshing', 'Auto(), eigensolver=Adaptive()',
                     systems.hydrogen_chain(24), gm.Linear(0.5), 30),
    'sloshing, no trace': case('sloshing', 'Auto()', systems.hydrogen_chain(24),
                               Mixer(0.5, 1, 1), 30),
    'magnetic': case('magnetic', 'Auto()', nickel(), gm.Linear(0.25), 25),
    'crossing': case('crossing', 'occupations', carbon_atom(), gm.Pulay(), 40),
    'crossing, Methfessel-Paxton': case('crossing', 'methfessel-paxton', carbon_atom(
        'methfessel-paxton', 0.001), gm.Linear(0.5), 40),
    'lagging': case('eigensolver', 'Adaptive()', systems.water(nbands=10), gm.Auto(),
                    40, eigensolver='rmm-diis', convergence={'bands': 8}),
    'lost states': case('eigensolver', 'mixer=Auto(), eigensolver=Adaptive()',
                        systems.iron(), None, 30, eigensolver='rmm-diis'),
    'lost states, mildly': case('eigensolver', 'Adaptive()', systems.iron(
        kpts=(4, 4, 4)), None, 30, eigensolver='rmm-diis'),
    'slow eigensolver': case('slow', 'Adaptive()', systems.iron(), gm.Auto(), 20,
                             eigensolver='rmm-diis'),
    'bands': case('bands', 'nbands=10', systems.silicon(nbands=5), gm.Auto(), 30,
                  convergence=CBM),
    'bands, lcao': case('bands', 'nbands=12', systems.slab(
        mode='lcao', nbands=7, occupations={**SMEARED, 'width': 1.5}),
        gm.Linear(0.02), 12),
    'bands, spinors': case('bands', 'nbands=10', systems.tilted_iron(nbands=5),
                           gm.Auto(), 8, convergence={'bands': 'CBM+8'}),
    'bands, fixed': case('bands', '[1, 1, 1, 0.5, 0.5] + 5 * [0]',
                         systems.water(nbands=5, occupations=FIXED), gm.Linear(0.02),
                         12),
    'CBM, fixed': case('bands', "'bands': 5",
                       systems.water(nbands=5, occupations=FIXED),
                       gm.Auto(), 8, convergence=CBM),
    'slow': case('slow', 'Auto()', systems.h2(), gm.Linear(0.15), 20),
    'slow, no trace': case('slow', 'mixer=Auto(), eigensolver=Adaptive()',
                           systems.silicon(), Mixer(0.1, 1, 1), 30),
    'slow, legacy': case('slow', 'Auto()', systems.silicon(legacy_gpaw=True),
                         gm.Linear(0.1), 30),
    'slow, lcao': case('slow', 'Auto()', systems.h2(mode='lcao', basis='dzp'),
                       gm.Linear(0.1), 30),
    'a hybrid': case('slow', 'Auto()', (molecule('CH2_s3B1d', vacuum=1.8), {
        'mode': pw(200), 'xc': 'PBE0'}), gm.Linear(0.1), 12, eigensolver=gm.Adaptive()),
    'a low limit': case('slow', 'maxiter', systems.silicon(), gm.Auto(), 6),
    'direct minimisation': case('slow', 'maxiter',
                                systems.water(**DIRECT | {'nbands': 6}),
                                DIRECT['mixer'], 8),
    'direct minimisation, lcao': case('slow', 'maxiter', systems.water(**DIRECT | {
        'nbands': 6, 'mode': 'lcao', 'eigensolver': 'etdm-lcao'}), DIRECT['mixer'], 5),
    **{f'{name}{", legacy" * legacy}': case(
        'criterion', words, systems.h2(legacy_gpaw=legacy), gm.Auto(), 22,
        convergence=criteria) for legacy in (False, True) for name, words, criteria in [
            ('forces', "but not 'forces'.", {'forces': 1e-14, 'density': np.inf}),
            ('energy', "but not 'energy'.", {'energy': 1e-18}),
            ('minimum', "but not 'minimum iterations'.",
             {'minimum iterations': 40, 'forces': 1e-3})]}}


def words_of(diagnosis):
    return ' '.join(str(diagnosis).split())


@pytest.mark.slow
@pytest.mark.parametrize('name', FAILURES)
def test_the_first_line_cures(name, tmp_path):
    cause, words, system, parameters = FAILURES[name]
    log = tmp_path / 'log.txt'
    atoms = attach(system, txt=str(log), **parameters)
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    atoms.calc.log.fd.flush()
    diagnosis = gm.diagnose(log)
    assert diagnosis.causes[0] == cause and words in words_of(diagnosis), diagnosis
    if isinstance(parameters['mixer'], gm.Mixer):
        assert said_in(log) == str(diagnosis) == str(gm.diagnose(atoms))

    pasted = advice_of(diagnosis)
    cured = converge(system, **parameters | pasted)
    if 'direct' in name:
        reference = parameters | {'maxiter': 150}
    else:  # GPAW's own solvers, on what the line has made of the physics
        reference = {
            key: pasted[key] for key in pasted.keys() & {'nbands', 'occupations'}}
    if name == 'magnetic':  # from so small a seed, the default finds no moment
        reference['magmoms'] = [0.6]
    reference = default(system, **reference)
    assert cured.get_potential_energy() == pytest.approx(reference.energy, abs=2e-4)
    assert abs(cured.calc.get_magnetic_moment()) == pytest.approx(abs(reference.moment),
                                                                  abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize('solvers', [{'mixer': None}, {'mixer': gm.Auto()}, OURS,
                                     {'mixer': None, 'eigensolver': gm.Adaptive()}])
def test_too_few_bands_at_a_fixed_density(solvers, tmp_path):
    calc, log = converge(systems.silicon(), **solvers).calc, tmp_path / 'log.txt'
    asked = {'nbands': 5, 'convergence': CBM, 'maxiter': 12, 'txt': str(log)}
    with pytest.raises(KohnShamConvergenceError):
        calc.fixed_density(**asked)
    diagnosis = gm.diagnose(log)
    assert diagnosis.causes == ['bands']
    assert said_in(log) == str(diagnosis) * bool(solvers['mixer'])
    assert calc.fixed_density(**asked | advice_of(diagnosis)).get_eigenvalues()[
        :4] == pytest.approx(calc.get_eigenvalues()[:4], abs=1e-3)


@pytest.mark.slow
def test_a_hole_that_turns_freely_under_a_hybrid(tmp_path):
    log = tmp_path / 'log.txt'
    system = systems.hydroxyl(mode=pw(300), h=None, xc='PBE0', symmetry='off',
                              occupations={**SMEARED, 'width': 0.01})
    system[0].rotate(33, (1, 2, 3))  # so that no axis is the hole's direction
    system[0].center(vacuum=2.2)
    # Linear mixing does not follow the hole, and so stalls in the same way in any run.
    atoms = attach(system, gm.Linear(0.6), maxiter=30, txt=str(log),
                   eigensolver=gm.Adaptive())
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    diagnosis = gm.diagnose(log)
    assert diagnosis.causes == ['soft'] and said_in(log) == str(diagnosis)
    cured = converge(system, **OURS | advice_of(diagnosis))
    assert cured.get_magnetic_moment() == pytest.approx(1)
    assert cured.get_potential_energy() == pytest.approx(
        diagnosis.trace.steps[-1].energy, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize('mixer', [gm.Auto(), None], ids=str)
def test_a_moment_that_spin_orbit_coupling_turns_is_held(mixer, tmp_path):
    log, direction = tmp_path / 'log.txt', np.array([1, 2, 2]) / 3
    system = systems.tilted_iron(mode={**pw(250), 'soc': True}, nbands=12,
                                 magmoms=[2.5 * direction])
    with pytest.raises(KohnShamConvergenceError):
        converge(system, mixer, maxiter=25, txt=str(log))
    diagnosis = gm.diagnose(log)
    assert diagnosis.causes == ['anisotropy'], diagnosis
    assert said_in(log) == str(diagnosis) * bool(mixer)
    moment = converge(system, **{'mixer': mixer} | advice_of(diagnosis)
                      ).calc.get_non_collinear_magnetic_moment()
    assert moment / np.linalg.norm(moment) == pytest.approx(direction, abs=0.01)


@pytest.mark.slow
def test_a_meta_gga_that_blows_up(tmp_path):
    log = tmp_path / 'log.txt'
    system = graphene('BN', a=2.5, vacuum=5), {
        'mode': 'fd', 'h': 0.25, 'xc': 'MGGA_X_R2SCAN+MGGA_C_R2SCAN',
        'kpts': {'size': (3, 3, 1), 'gamma': True},
        'occupations': {**SMEARED, 'width': 0.01}}
    with pytest.raises(KohnShamConvergenceError, match='the meta-GGA has blown up'):
        converge(system, gm.Linear(1.0, preconditioner='ldos'), txt=str(log),
                 eigensolver=gm.Adaptive())
    diagnosis = gm.diagnose(log)
    assert diagnosis.causes == ['hamiltonian'] and 'run away' in said_in(log)
    assert converge(system, **advice_of(diagnosis)).get_potential_energy() == (
        pytest.approx(default(system).energy, abs=2e-4))


def test_a_lagging_eigensolver_at_a_fixed_density(tmp_path):
    calc, log = converge(systems.silicon(), gm.Auto()).calc, tmp_path / 'log.txt'
    asked = {'nbands': 12, 'convergence': {'bands': 'all'}, 'maxiter': 10,
             'txt': str(log), 'eigensolver': 'rmm-diis'}
    with pytest.raises(KohnShamConvergenceError):
        calc.fixed_density(**asked)
    diagnosis = gm.diagnose(log)
    assert said_in(log) == str(diagnosis) and 'Adaptive()' in str(diagnosis)
    assert calc.fixed_density(**asked | advice_of(diagnosis)).get_eigenvalues()[
        :4] == pytest.approx(calc.get_eigenvalues()[:4], abs=1e-3)


@pytest.mark.parametrize('legacy', [False, True])
def test_a_converged_density_is_not_rescued_while_the_states_lag(legacy):
    atoms = attach(systems.silicon(), gm.Auto(), maxiter=70, legacy_gpaw=legacy,
                   convergence={'eigenstates': 1e-40})
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    trace = gm.get_trace(atoms)
    assert trace.steps[-1].residual < 1e-10
    assert 'went back' not in str([step.events for step in trace.steps])


@pytest.mark.parametrize('spinors', [False, True])
def test_only_collinear_spins_can_have_a_fixed_moment(spinors):
    system = systems.tilted_iron() if spinors else systems.iron()
    atoms = attach(system, maxiter=2, **OURS)
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    trace = gm.get_trace(atoms)  # with its settings, and steps of a magnetic mode
    trace.steps = 30 * [type(trace.steps[0])(1e-2, 1e-3, 9e-3, mu_min=0.05)]
    (finding,) = gm.diagnose(trace).findings
    assert finding.cause == 'magnetic' and ('fixmagmom' in finding.paste) != spinors
