"""Real runs under stress: awkward paths, extensions, interruptions and changes."""

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms, units
from ase.build import bulk, fcc111
from ase.md.verlet import VelocityVerlet
from ase.spacegroup import crystal
from defaults import default, energy_alone, remembered
from gpaw import KohnShamConvergenceError, dft
from gpaw.extensions.electrochemistry.sjm import SJM
from gpaw.extensions.jellium import Jellium
from small_systems import SMEARED, attach, charge_of, converge, iterations, pw

import gpaw_mixers as gm
from gpaw_mixers.screening.dyson import DysonEquation
from gpaw_mixers.seam.solvers import dipole_axis


def strained_oxide(seed):
    """With a threefold axis, and a grid that the long waves' does not divide."""
    atoms = Atoms('TiO', cell=[3.04] * 3 + [58] * 3, pbc=True, magmoms=[2, 0],
                  scaled_positions=np.outer(
                      [0, np.random.default_rng(seed).uniform(0.48, 0.52)], [1, 1, 1]))
    return atoms, {'mode': pw(250), 'kpts': (2, 2, 2), 'occupations': SMEARED,
                   'setups': {'Ti': ':d,5.0'}}


def strained_silicon(seed):
    atoms = bulk('Si', a=np.random.default_rng(seed).uniform(5.3, 5.6))
    return atoms, {'mode': pw(150), 'kpts': (2, 2, 2), 'charge': 0.2,
                   'occupations': SMEARED, 'symmetry': {'symmorphic': False}}


@pytest.mark.slow
@pytest.mark.parametrize('seed', range(2))
@pytest.mark.parametrize('make', [
    strained_oxide, strained_silicon,
    lambda seed: systems.tilted_iron(
        magmoms=np.random.default_rng(seed).normal(size=(1, 3)))])
def test_gpaw_gets_possible_densities_only(make, seed):
    atoms = attach(make(seed), gm.Auto(), maxiter=6)
    checked = []
    with pytest.raises(KohnShamConvergenceError):
        for ctx in atoms.calc.iconverge(atoms):
            if ctx.niter == 1:
                continue
            density = ctx.density
            for D_sii in density.D_asii.values():
                assert abs(D_sii - D_sii.conj().swapaxes(1, 2)).max() < 1e-14
            given = density.nt_sR.data.copy(), density.D_asii.data.copy()
            density.symmetrize(ctx.ibzwfs.ibz.symmetries)
            assert abs(density.nt_sR.data - given[0]).max() < 1e-12
            assert abs(density.D_asii.data - given[1]).max() < 1e-12
            checked.append(charge_of(density) + density.charge)
    assert checked == pytest.approx([0] * 5, abs=1e-4)


def test_the_bands_response_is_the_same_with_and_without_symmetry():
    """Tellurium has a screw axis, whose translation differs from its inverse."""
    atoms = crystal('Te', [(0.264, 0, 1 / 3)], spacegroup=152,
                    cellpar=[4.46, 4.46, 5.93, 90, 90, 120])
    system = atoms, {'mode': pw(120), 'kpts': {'size': (2, 2, 2), 'gamma': True},
                     'occupations': SMEARED, 'gpts': (18, 18, 24)}
    with_it, without = (gm.get_trace(converge(system, gm.Auto(), symmetry=symmetry))
                        for symmetry in ({'symmorphic': False}, 'off'))
    assert with_it.series('residual')[:4] == pytest.approx(
        without.series('residual')[:4], rel=0.05)


@pytest.mark.slow
def test_a_distorted_oxide_with_u_converges():
    atoms = bulk('TiO', 'rocksalt', 4.3)
    atoms.set_initial_magnetic_moments([2, 0])
    atoms.rattle(0.02, seed=1)
    atoms = converge((atoms, {'mode': pw(300), 'kpts': (2, 2, 2), 'xc': 'PBE'}),
                     gm.Auto(), setups={'Ti': ':d,5.0'}, maxiter=40,
                     occupations={**SMEARED, 'width': 0.05})
    assert atoms.get_potential_energy() == pytest.approx(-6.319, abs=0.01)
    assert atoms.get_magnetic_moments()[0] == pytest.approx(1.45, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize('seed', range(4))
def test_dynamics_with_wrapping(seed):
    atoms = attach((bulk('Si'), {'mode': pw(100), 'symmetry': 'off'}), gm.Auto())
    atoms.set_velocities(np.random.default_rng(seed).normal(0, 0.05, (2, 3)))
    dynamics, counts = VelocityVerlet(atoms, 2 * units.fs), []

    def wrap():
        before = atoms.positions.copy()
        atoms.wrap()
        atoms.get_forces()
        if (atoms.positions != before).any():
            counts.append(iterations(atoms))

    dynamics.attach(wrap)
    dynamics.run(8)
    assert counts and max(counts) <= 3


@pytest.mark.slow
@pytest.mark.parametrize('system', [systems.silicon(symmetry='off'),
                                    systems.hydroxyl(symmetry='off')], ids=['pw', 'fd'])
def test_an_awkward_path_costs_no_more_than_gpaws_own_start(system):
    step = np.random.default_rng(0).normal(0, 0.02, (2, 3))
    moves = [step, step, -step, 1e-13, -step, step, 1e-6 * step, 0.25, step, 0.4]

    def counts(mixer):
        atoms = converge(system, mixer)
        for move in moves:
            atoms.positions += move
            atoms.get_potential_energy()
            yield iterations(atoms)

    ours, own = (np.array([*counts(gm.Auto(extrapolate=on))]) for on in (True, False))
    assert (ours <= own + 2).all() and ours.sum() <= own.sum()


class JelliumSlab(Jellium):
    def update_mask(self, mask_r):
        z = mask_r.desc.xyz()[..., 2] * units.Bohr
        mask_r.data[:] = (z > 5) & (z < 23)


@pytest.mark.slow
def test_a_jelliums_electrons_count():
    system = Atoms(cell=[3, 3, 28], pbc=(True, True, False)), {
        'mode': 'fd', 'h': 0.4, 'kpts': (4, 4, 1), 'nbands': 20, 'occupations': SMEARED,
        'extensions': [JelliumSlab(20)]}
    ours, theirs = converge(system, gm.Auto()), remembered(energy_alone, system)
    assert iterations(ours) < 0.85 * theirs['iterations']
    assert ours.calc.results['energy'] == pytest.approx(theirs['energy'], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore:.*dipole layer')
def test_the_solvents_poisson_solver_is_no_noise():
    atoms = fcc111('Al', (1, 1, 2), vacuum=5)
    atoms.cell[2, 2] += 6
    atoms = attach((atoms, {'mode': 'lcao', 'basis': 'sz(dzp)', 'gpts': (8, 8, 64)}),
                   gm.Auto(), kpts=(3, 3, 1), occupations=SMEARED,
                   extensions=[SJM({'target_potential': 4.0, 'tol': 0.1})])
    numbers = [ctx.niter for ctx in atoms.calc.iconverge(atoms)]
    assert numbers.count(1) == 1 and max(numbers) <= 11
    solver = atoms.calc.dft.pot_calc.poisson_solver
    assert dipole_axis(solver) == 2 and solver.ps.solver.eps == 2e-10
    assert gm.get_trace(atoms).iterations == numbers[-1]


@pytest.mark.parametrize('legacy', [False, True])
def test_the_trace_of_a_failed_ion_has_gpaws_residuals_and_count(legacy, tmp_path):
    system = Atoms('Al', cell=[5, 5, 5], pbc=True), {'mode': pw(120), 'charge': 2}
    atoms = attach(system, gm.Auto(), maxiter=5, legacy_gpaw=legacy,
                   occupations=SMEARED, txt=str(tmp_path / 'log'),
                   convergence={'density': 1e-12})
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    trace, logged = gm.get_trace(atoms), gm.diagnose(tmp_path / 'log').trace
    assert trace.converged is False and trace.iterations == logged.iterations == 5
    assert trace.series('residual') == pytest.approx(logged.series('residual'),
                                                     rel=0.02)


@pytest.mark.parametrize('legacy', [False, True])
def test_a_fixed_density_run_is_converged(legacy, tmp_path):
    calc = converge(systems.silicon(), gm.Auto(), legacy_gpaw=legacy).calc
    bands = calc.fixed_density(kpts=(1, 1, 1), txt=None)
    count = bands.scf.niter if legacy else bands.dft.scf_loop.niter
    assert str(gm.diagnose(bands)).startswith(f'Converged in {count} iterations')


def test_a_dft_object_can_be_diagnosed():
    atoms, parameters = systems.h2()
    run = dft.DFT(atoms, mixer=gm.Auto(), txt=None, converge=False, **parameters)
    assert str(gm.diagnose(run)) == 'No run yet with Auto().'
    run.converge(steps=3)
    assert gm.get_trace(run).converged is None
    with pytest.raises(KohnShamConvergenceError):
        run.converge(maxiter=2)
    assert gm.get_trace(run).converged is False
    run.converge()
    trace = gm.diagnose(run).trace
    assert trace.converged and trace.iterations == run.scf_loop.niter
    assert 'postprocess' not in vars(run.scf_loop.eigensolver)


@pytest.mark.parametrize('part', ['mixer_a', 'mixer_b'])
def test_a_multimixer_is_refused(part):
    with pytest.raises(ValueError, match='MultiMixer'):
        converge(systems.hydroxyl(), dft.MultiMixer(**{part: gm.Auto()}))


@pytest.mark.parametrize('legacy', [False, True])
@pytest.mark.parametrize('when', [1, 2])
def test_a_run_goes_on_after_an_interruption(legacy, when, monkeypatch):
    calls, build = [], DysonEquation.__init__

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == when:
            raise KeyboardInterrupt
        return build(*arguments)

    monkeypatch.setattr(DysonEquation, '__init__', interrupted)
    atoms = attach(systems.slab(), gm.Auto(), legacy_gpaw=legacy)
    with pytest.raises(KeyboardInterrupt):
        atoms.get_potential_energy()
    assert gm.get_trace(atoms).converged is None
    assert atoms.get_potential_energy() == pytest.approx(
        default(systems.slab(), legacy_gpaw=legacy).energy, abs=1e-4)
    assert gm.get_trace(atoms).iterations == iterations(atoms)
