"""The mixers inside GPAW's new calculator."""

import numpy as np
import pytest
import small_systems as systems
from ase import units
from ase.md.verlet import VelocityVerlet
from defaults import default, energy_alone, remembered
from gpaw import KohnShamConvergenceError
from gpaw.dft import NoMixing
from small_systems import attach, charge_of, converge, energy, iterations

import gpaw_mixers as gm
from gpaw_mixers.mixers.catalogue import MIXERS


@pytest.fixture(scope='module')
def iron_energy():
    return default(systems.iron()).energy


@pytest.mark.parametrize('kind', MIXERS)
def test_every_mixer_finds_the_ground_state(kind):
    loose = {'density': 1e-5}
    atoms = converge(systems.h2(), kind(), convergence=loose, maxiter=250)
    assert atoms.get_potential_energy() == pytest.approx(
        default(systems.h2()).energy, abs=2e-4)
    assert gm.get_trace(atoms.calc).mixer == repr(kind())


@pytest.mark.slow
@pytest.mark.parametrize('system', [
    systems.hydroxyl(), systems.iron(),
    systems.slab(mode='lcao', basis='sz(dzp)', h=0.3)], ids=['fd', 'pw', 'lcao'])
def test_the_papers_mixers_need_no_tuning(system):
    expected = default(system).energy
    for kind in (gm.Broyden2, gm.GRPulay, gm.MSBNS, gm.Pulay):
        assert energy(system, kind(), maxiter=50) == pytest.approx(
            expected, abs=1e-4), kind


@pytest.mark.parametrize('system', [
    systems.water(), systems.hydroxyl(), systems.iron(), systems.tilted_iron(),
    systems.water(mode='lcao', basis='dzp', charge=1, occupations=systems.SMEARED)])
def test_the_reported_error_is_that_of_nomixing(system):
    atoms = attach(system, gm.Auto(), maxiter=5)
    atoms.calc.create_new_calculation(atoms)
    dft = atoms.calc.dft
    meter = NoMixing().build(
        desc=dft.density.nt_sR.desc, atomdist=dft.density.atomdist,
        setups=dft.setups, relpos_ac=dft.relpos_ac, world=dft.comm, xp=np,
        ncomponents=dft.density.ncomponents)
    mix, pairs = dft.scf_loop.mixer.mix, []

    def measured(density):
        true = meter.mix(density)
        pairs.append((mix(density), true))
        meter.mix(density)
        return pairs[-1][0]

    dft.scf_loop.mixer.mix = measured
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    reported, true = np.transpose(pairs)
    assert len(pairs) == 5
    assert reported == pytest.approx(true, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize('settings', [
    {'spin': 'together'}, {'spin': 'separate', 'magnetic_history': 3},
    {'spin': 'channels', 'beta': 0.1, 'history': 4},
    {'spin': 'sum'}, {'spin': 'sum2'}, {'metric': 'plain'},
    {'charge_weight': 2, 'magnetic_weight': 0.3, 'magnetic_step': 1.0},
    {'preconditioner': 'ldos', 'spin': 'separate'}], ids=str)
def test_ways_to_mix_spins(settings, iron_energy):
    assert energy(systems.iron(), gm.Pulay(**settings)) == pytest.approx(
        iron_energy, abs=1e-4)


def inputs_and_outputs(mixer):
    """The smooth densities, as (n, m), and the matrices of the first two steps."""
    atoms = attach(systems.iron(), mixer, maxiter=3)
    atoms.calc.create_new_calculation(atoms)
    runtime = atoms.calc.dft.scf_loop.mixer
    mix, seen = runtime.mix, []

    def recording(density):
        def rows():
            up, down = np.hstack([density.nt_sR.data.reshape(2, -1),
                                  density.D_asii.data])
            return [up + down, up - down]

        output, error = rows(), mix(density)
        seen.append([output, rows()])
        return error

    runtime.mix = recording
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    outputs, inputs = np.array(seen).swapaxes(0, 1)
    return inputs, outputs[1:], atoms.calc.dft.density.nt_sR.data[0].size


@pytest.mark.parametrize('spin, shared, passed', [
    ('transform', 'n m', ''), ('together', 'n m', ''), ('separate', '', ''),
    ('channels', '', ''), ('sum', 'n D', 'grid'), ('sum2', '', 'grid D')])
def test_each_spin_setting_mixes_what_it_says(spin, shared, passed):
    x, outputs, points = inputs_and_outputs(gm.Pulay(beta=0.3, spin=spin))
    if spin == 'channels':
        x, outputs = (np.array([[1, 1], [1, -1]]) @ each for each in (x, outputs))
    parts = {'n': np.s_[..., 0, points:], 'm': np.s_[..., 1, :],
             'grid': np.s_[..., 1, :points], 'D': np.s_[..., 1, points:]}
    for name in ('grid', 'D'):
        assert np.allclose(x[1:][parts[name]], outputs[parts[name]]) == (name in passed)

    def coefficient(name):
        """Of the older point in the second step; it must explain the whole step."""
        old, new = (0.7 * x[:2] + 0.3 * outputs)[parts[name]]
        step = x[2][parts[name]] - new
        c = step @ (old - new) / ((old - new) @ (old - new))
        assert abs(step - c * (old - new)).max() < 1e-6
        return c

    if shared:
        first, second = map(coefficient, shared.split())
        assert first == pytest.approx(second, rel=1e-4)
    elif not passed:
        assert coefficient('n') != pytest.approx(coefficient('D'), rel=1e-2)


def test_together_gives_the_magnetisation_the_long_wave_metric_too():
    def second_input(**settings):
        return inputs_and_outputs(gm.Pulay(**settings))[0][2]

    for metric, same in [('plain', True), ('long-wave', False)]:
        assert np.allclose(second_input(metric=metric, spin='together'),
                           second_input(metric=metric), atol=1e-7) == same


def test_the_magnetic_step_moves_the_magnetisation_alone():
    def first_input(mixer):
        atoms = attach(systems.iron(), mixer, maxiter=2)
        with pytest.raises(KohnShamConvergenceError):
            atoms.get_potential_energy()
        up, down = atoms.calc.dft.density.nt_sR.data
        return np.array([up + down, up - down])

    one, two, three = (first_input(gm.Linear(0.1, magnetic_step=step))
                       for step in (0.1, 0.2, 0.3))
    assert two[0] == pytest.approx(one[0], abs=1e-12)
    assert abs(two[1] - one[1]).max() > 1e-4
    assert three[1] - two[1] == pytest.approx(two[1] - one[1], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize('mixer', [gm.Auto(), gm.Broyden2(spin='separate')], ids=repr)
def test_non_collinear_spins(mixer):
    system = systems.tilted_iron(nbands=14)
    assert energy(system, mixer) == pytest.approx(default(system).energy, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize('system', [
    systems.slab(mode='fd', h=0.3), systems.polar_slab(),
    systems.polar_slab(mode='lcao', basis='sz(dzp)', h=0.3),
    systems.hydroxyl(mode=systems.pw(250), charge=1)],
    ids=['fd-walls', 'pw-dipole', 'lcao-dipole', 'pw-charged-spin'])
def test_preconditioners_under_all_boundaries(system):
    expected = default(system).energy
    for name in ('kerker', 'resta', 'thomas-fermi', 'ldos'):
        mixer = gm.Pulay(beta=0.6, preconditioner=name)
        assert energy(system, mixer) == pytest.approx(expected, abs=2e-4), name


@pytest.mark.slow
def test_screening_stops_the_sloshing():
    def count(preconditioner):
        return iterations(converge(systems.hydrogen_chain(32), gm.Pulay(
            beta=0.6, preconditioner=preconditioner)))

    bare = count(None)
    assert max(count('kerker'), count('thomas-fermi'), count('ldos')) < 0.8 * bare


def test_the_dipole_layer_is_read_from_the_solver_and_not_from_pbc():
    def field(system):
        run = converge(system, gm.Auto()).calc.dft.scf_loop.mixer.sequence.run
        return run.history.screening.interaction.coulomb.field

    assert field(systems.slab()) is None
    assert field(systems.polar_slab()) is not None


@pytest.mark.slow
@pytest.mark.parametrize('mixer', [
    gm.MSBNS(quantity='potential'),
    gm.Pulay(quantity='potential', xc_step=0.5, preconditioner='ldos')], ids=repr)
def test_potential_mixing_reaches_the_same_state(mixer, iron_energy):
    assert energy(systems.iron(), mixer) == pytest.approx(iron_energy, abs=1e-4)
    ours = converge(systems.water(), mixer)
    assert ours.get_forces() == pytest.approx(default(systems.water()).forces, abs=2e-3)
    assert 'calculate' not in vars(ours.calc.dft.pot_calc)


def test_linear_potential_mixing_is_linear_in_the_potential():
    def second_potential(mixer):
        atoms = attach(systems.silicon(), mixer, maxiter=2)
        with pytest.raises(KohnShamConvergenceError):
            atoms.get_potential_energy()
        potential = atoms.calc.dft.potential
        return np.append(potential.vt_sR.data, potential.dH_asii.data)

    start, end = (second_potential(gm.Linear(beta)) for beta in (1e-14, 1.0))
    halfway = (start + end) / 2
    assert second_potential(gm.Linear(0.5, quantity='potential')) == pytest.approx(
        halfway, abs=1e-6)
    assert abs(second_potential(gm.Linear(0.5)) - halfway).max() > 1e-4


def test_a_frozen_xc_potential_never_counts_as_converged():
    mixer = gm.Linear(0.5, quantity='potential', xc_step=1e-12)
    with pytest.raises(KohnShamConvergenceError):
        converge(systems.h2(), mixer, maxiter=40)


@pytest.mark.parametrize('system, mixer, message', [
    (systems.silicon(xc='TPSS'), gm.Pulay(quantity='potential'), 'LDA or a GGA'),
    (systems.h2(eigensolver='cg'), gm.Pulay(quantity='potential'), 'legacy'),
    (systems.tilted_iron(), gm.Pulay(quantity='potential'), 'collinear'),
    (systems.tilted_iron(), gm.Pulay(spin='channels'), 'collinear')])
def test_what_cannot_work_raises_before_the_first_iteration(system, mixer, message,
                                                            tmp_path):
    log = tmp_path / 'log.txt'
    atoms = attach(system, mixer, txt=str(log))
    with pytest.raises(ValueError, match=message):
        atoms.get_potential_energy()
    atoms.calc.log.fd.flush()
    assert 'iter:   1' not in log.read_text()


@pytest.mark.slow
def test_one_mixer_serves_calculators_that_take_turns():
    mixer = gm.Auto()
    pair = [attach(systems.water(), mixer), attach(systems.iron(), mixer)]
    loops = [atoms.calc.iconverge(atoms) for atoms in pair]
    while [next(loop, None) for loop in loops] != [None, None]:
        pass
    for atoms, system in zip(pair, [systems.water(), systems.iron()], strict=True):
        alone = converge(system, gm.Auto())
        assert iterations(atoms) == iterations(alone)
        assert atoms.get_potential_energy() == pytest.approx(
            alone.get_potential_energy(), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize('mixer', [gm.Auto(), gm.Broyden2(preconditioner='kerker')],
                         ids=repr)
def test_moving_atoms_and_a_changing_cell(mixer):
    def moved(mixer):
        atoms = converge(systems.silicon(symmetry='off'), mixer)
        atoms.positions[0] -= 0.1  # across the cell's edge
        forces = atoms.get_forces()
        if mixer:
            dft = atoms.calc.dft
            mixed = charge_of(dft.density)
            dft.density.update(dft.ibzwfs)
            assert mixed == pytest.approx(charge_of(dft.density), abs=1e-9)
        atoms.set_cell(atoms.cell * 1.02, scale_atoms=True)
        return np.append(forces, atoms.get_potential_energy())

    assert moved(mixer) == pytest.approx(remembered(moved, None), abs=1e-3)


@pytest.mark.slow
def test_dynamics_is_cheaper_with_extrapolation_and_drifts_no_more():
    def dynamics(mixer):
        atoms = converge(systems.silicon(symmetry='off'), mixer)
        atoms.set_velocities([[0.06, 0.03, 0], [-0.06, -0.03, 0]])
        energies, counts = [], []
        for _ in VelocityVerlet(atoms, 1 * units.fs).irun(8):
            energies.append(atoms.get_total_energy())
            counts.append(iterations(atoms))
        return sum(counts[1:]), abs(energies[-1] - energies[0])

    count, drift = dynamics(gm.Auto())
    default_count, default_drift = remembered(dynamics, None)
    assert count < 0.9 * dynamics(gm.Auto(extrapolate=False))[0]
    assert count < 0.7 * default_count
    assert drift < default_drift + 1e-5


def test_a_history_larger_than_the_problem():
    system = systems.h2(mode='lcao', basis='sz(dzp)', spinpol=True)
    expected = default(system).energy
    for kind in (gm.Auto, gm.Pulay, gm.MSBNS, gm.GRPulay, gm.Broyden1, gm.Broyden2):
        assert energy(system, kind(history=50), convergence={'density': 1e-12}
                      ) == pytest.approx(expected, abs=1e-5)


def test_a_wild_step_leaves_a_physical_density():
    atoms = attach(systems.hydroxyl(xc='PBE'), gm.Linear(1e4), maxiter=6)
    with pytest.raises(KohnShamConvergenceError):
        atoms.get_potential_energy()
    density, trace = atoms.calc.dft.density, gm.get_trace(atoms.calc)
    assert density.nt_sR.data.min() > -1e-12
    assert charge_of(density) == pytest.approx(0, abs=1e-9)
    assert np.isfinite(trace.series('energy')).all()
    assert 'kept the density positive' in trace.steps[-1].events


@pytest.mark.parametrize('part', ['nt_sR', 'D_asii'])
def test_a_nan_from_gpaw_stops_the_run(part):
    dft = converge(systems.h2(), gm.Auto()).calc.dft
    getattr(dft.density, part).data.flat[1] = np.nan
    with pytest.raises(FloatingPointError, match='NaN or infinity'):
        dft.scf_loop.mixer.mix(dft.density)


def test_a_history_too_large_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r'history=10000000 needs [\d,.]+ GiB'):
        converge(systems.h2(), gm.Broyden2(history=10**7))


def test_an_unknown_interface_is_named():
    with pytest.raises(RuntimeError, match='has no.*25.7, 26.7'):
        gm.Auto().build(grid=None)


def test_gpaws_experimental_basis_functions():
    system = systems.h2(mode='lcao', experimental={'new_basis': True})
    system[0].pbc = True
    assert systems.energy(system, gm.Auto()) == pytest.approx(
        remembered(energy_alone, system)['energy'], abs=1e-5)
