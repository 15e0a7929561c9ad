"""Band structures, meta-GGAs and lcao mode: the results, and the work they take."""

import numpy as np
import pytest
import small_systems as systems
from ase.build import bulk
from defaults import default, remembered
from small_systems import converge, iterations, shaken

import gpaw_mixers as gm
from gpaw_mixers.eigensolver.small_box import BoxHamiltonian

SLOW = pytest.mark.slow
LINE = [[0.5 * t, 0, 0.5 * t] for t in np.linspace(0, 1, 7)]
FIXED = {
    'path': (systems.silicon(), {'nbands': 14, 'convergence': {'bands': 9}}),
    'distorted': (shaken(systems.silicon()),
                  {'nbands': 9, 'convergence': {'bands': 7}}),
    'occupied bands': (systems.silicon(), {'nbands': 5}),
    'above the gap': (systems.silicon(), {'nbands': 14,
                                          'convergence': {'bands': 'CBM+3'}}),
    'many bands': (systems.silicon(), {'nbands': 60, 'convergence': {'bands': 50}}),
    'random start': (systems.silicon(), {'nbands': 8, 'convergence': {'bands': 6},
                                         'random': True}),
    'mesh with spin': (systems.iron(), {'kpts': (5, 5, 5), 'nbands': 14,
                                        'convergence': {'bands': 10}}),
    'fd': (systems.silicon(mode='fd', h=0.3),
           {'nbands': 8, 'convergence': {'bands': 6}}),
    'meta-GGA': (systems.silicon(xc='TPSS'),
                 {'nbands': 8, 'convergence': {'bands': 6}})}


def levels(calc):
    return np.array([[calc.get_eigenvalues(k, s)
                      for s in range(calc.get_number_of_spins())]
                     for k in range(len(calc.get_ibz_k_points()))])


def gpaws_levels(system, count, keywords):
    calc = converge(system, None, convergence={'density': 1e-8}).calc
    return levels(calc.fixed_density(txt=None, **keywords | {
        'random': True, 'nbands': count + 8,
        'convergence': {'bands': count}}))[..., :count]


@pytest.mark.parametrize('name', [
    pytest.param(name, marks=() if name == 'path' else SLOW) for name in FIXED])
def test_a_fixed_density_gives_gpaws_levels_in_one_visit(name):
    system, keywords = FIXED[name]
    if 'kpts' not in keywords:
        keywords = keywords | {'kpts': LINE, 'symmetry': 'off'}
    calc = converge(system, gm.Auto(), eigensolver=gm.Adaptive(),
                    convergence={'density': 1e-7}).calc
    ours = calc.fixed_density(txt=None, **keywords)
    bands = keywords.get('convergence', {}).get('bands', 'occupied')
    # A first, rough visit finds which bands count, if their levels decide that.
    assert ours.dft.scf_loop.niter == 1 + isinstance(bands, str)
    count = {'occupied': 4, 'CBM+3': 5}.get(bands, bands)
    expected = remembered(gpaws_levels, system, count, keywords)
    assert levels(ours)[..., :count] == pytest.approx(np.array(expected), abs=1e-4)


def test_a_band_structure_takes_few_applications_of_h(monkeypatch):
    from gpaw.new.pw.hamiltonian import PWHamiltonian

    calc = converge(systems.silicon(), gm.Auto(), eigensolver=gm.Adaptive()).calc
    counts = np.zeros(2)

    def count(owner, method, index, bands):
        call = getattr(owner, method)

        def counted(*arguments):
            counts[index] += bands(*arguments) / (24 * 16)
            return call(*arguments)

        monkeypatch.setattr(owner, method, counted)

    count(PWHamiltonian, 'apply_local_potential', 0, lambda *each: len(each[2].data))
    count(BoxHamiltonian, '__call__', 1, lambda _, states: len(states))
    calc.fixed_density(kpts={'path': 'GXWL', 'npoints': 24}, symmetry='off', nbands=16,
                       convergence={'bands': 10}, txt=None)
    assert (counts > 1).all() and (counts < [5, 12]).all(), counts


@SLOW
def test_a_meta_gga_plans_its_transforms_once(monkeypatch):
    from gpaw.fftw import FFTPlans

    plans, create = [], FFTPlans.__init__
    monkeypatch.setattr(FFTPlans, '__init__', lambda *arguments, **keywords: (
        plans.append(1), create(*arguments, **keywords))[1])
    atoms = converge(systems.silicon(xc='TPSS'), gm.Auto(), eigensolver=gm.Adaptive())
    # GPAW's own potential plans a few in each iteration, and its eigensolver hundreds.
    assert len(plans) < 10 * iterations(atoms) <= 100


@SLOW
def test_lcao_mode_takes_fewer_iterations():
    system = shaken((bulk('Si'), {'mode': 'lcao', 'basis': 'dzp', 'h': 0.25,
                                  'kpts': (2, 2, 2)}))
    ours, expected = converge(system, gm.Auto()), default(system)
    assert iterations(ours) <= 0.8 * expected.iterations
    assert ours.get_potential_energy() == pytest.approx(expected.energy, abs=1e-5)


@SLOW
def test_other_code_may_set_up_the_legacy_density():
    """LrTDDFT2 does, and so calls the mixer from outside the calculator."""
    atoms = converge(systems.h2(), gm.Auto(), legacy_gpaw=True)
    density = atoms.calc.density.nt_sG.copy()
    atoms.calc.density.initialize_from_wavefunctions(atoms.calc.wfs)
    assert atoms.calc.density.nt_sG == pytest.approx(density, abs=1e-5)
    atoms.positions[:, 2] += [0.02, -0.02]
    assert atoms.get_potential_energy() == pytest.approx(
        default((atoms.copy(), systems.h2()[1]), legacy_gpaw=True).energy, abs=1e-4)


@SLOW
def test_the_lag_of_tau_does_not_stall_a_meta_gga():
    system = bulk('Cu'), {
        'mode': 'fd', 'h': 0.24, 'xc': 'MGGA_X_R2SCAN+MGGA_C_R2SCAN', 'charge': 0.2,
        'kpts': {'size': (2, 2, 1), 'gamma': True}, 'symmetry': 'off',
        'occupations': {**systems.SMEARED, 'width': 0.02}}
    ours = converge(system, gm.Auto(), eigensolver=gm.Adaptive(), maxiter=25)
    assert ours.get_potential_energy() == pytest.approx(default(system).energy,
                                                        abs=1e-4)
