"""A loose number reaches only the optimiser, its log, and a frame that says so."""

import copy
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import relaxing
from ase.db import connect
from ase.io import Trajectory, read
from ase.io.bundletrajectory import BundleTrajectory
from ase.mep.neb import NEBOptimizer
from ase.optimize import BFGS
from gpaw import GPAW
from gpaw.extensions import Extension
from relaxing import FMAX, assert_exact, count_iterations, optimiser, ours, silicon

import gpaw_mixers as gm

MARGINS = {'energy': 2e-5, 'forces': 5e-4, 'stress': 2e-5, 'fermi': 2e-4}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def checker():
    return ours(silicon())


def shown(atoms, calc):
    """A frame of what the calculator tells without a run, as on a single rank."""
    frame = atoms.copy()
    return frame, {**calc.results, 'fermi': calc.get_fermi_level()}


def stored(path):
    return [(frame, frame.calc.results) for frame in read(path, ':')]


def assert_exact_or_marked(frame, numbers):
    check = checker()
    check.positions = frame.positions
    exact = {'energy': check.get_potential_energy(), 'forces': check.get_forces(),
             'stress': check.get_stress(), 'fermi': check.calc.get_fermi_level()}
    margins = ({'forces': 2 * frame.info['force_error']} if frame.info.get('loose')
               else MARGINS)
    assert 'forces' in numbers
    for name in margins.keys() & numbers.keys():
        assert numbers[name] == pytest.approx(exact[name], abs=margins[name]), name


def writer(make, path):
    def attach(following, atoms, interval):
        function, *arguments = make(atoms, path)
        following.attach(function, interval, *arguments)
        return lambda: stored(path) if Path(path).exists() else []
    return attach


def getters(following, atoms, interval):
    seen, calc = [], atoms.calc
    following.attach(lambda: seen.append(shown(atoms, calc)), interval)
    return lambda: seen


def dft_object(following, atoms, interval):
    seen, calc = [], atoms.calc
    following.attach(lambda: seen.append((atoms.copy(), {
        'forces': calc.dft.calculate_forces()})), interval)
    return lambda: seen


def gpw_file(following, atoms, interval):
    following.attach(atoms.calc.write, interval, 'step.gpw')
    return lambda: [shown(calc.atoms, calc) for calc in [GPAW('step.gpw')]]


OBSERVERS = [
    writer(lambda atoms, path: [Trajectory(path, 'w', atoms)], 'a.traj'),
    writer(lambda atoms, path: [Trajectory(path, 'w').write, atoms], 'b.traj'),
    writer(lambda atoms, path: [Trajectory(path, 'w', atoms, [
        'energy', 'forces', 'stress'])], 'c.traj'),
    writer(lambda atoms, path: [BundleTrajectory(path, 'w', atoms)], 'd.bundle'),
    writer(lambda atoms, path: [connect(path).write, atoms], 'e.json'),
    writer(lambda atoms, path: [atoms.write, path], 'f.traj'),
    getters, dft_object, gpw_file]


def to_the_end(following):
    assert following.run(FMAX, 60)


def out_of_steps(following):
    following.run(1e-4, 3)


def by_break(following):
    following.steps = following.irun(1e-4)  # it is never closed
    for _ in following.steps:
        if following.nsteps == 3:
            break


def by_an_observer(following):
    following.attach(lambda: 1 / 0, -3)
    with pytest.raises(ZeroDivisionError):
        following.run(1e-4)


def by_the_optimiser(following):
    class FullLog:
        def write(self, text):
            if following.nsteps == 3:
                raise OSError

    following.logfile = FullLog()
    with pytest.raises(OSError):
        following.run(1e-4)


ENDS = [to_the_end, out_of_steps, by_break, by_an_observer, by_the_optimiser]


@pytest.mark.slow
@pytest.mark.parametrize('seed', range(2 * len(OBSERVERS)))
def test_each_number_that_is_stored_or_shown_is_exact_or_marked(seed):
    rng, atoms = np.random.default_rng(seed), ours(silicon())
    calc, end = atoms.calc, ENDS[seed % len(ENDS)]
    following = gm.follow_forces(optimiser(
        atoms, rng.choice(['BFGS', 'LBFGS', 'QuasiNewton', 'FIRE', 'GPMin']),
        trajectory='own.traj'))
    readers = [OBSERVERS[index](following, atoms, rng.choice([1, 2, 2, 3, -1, -2]))
               for index in {seed % len(OBSERVERS), rng.integers(len(OBSERVERS))}]
    end(following)
    assert atoms.calc is calc and not atoms.info and 'get_forces' not in vars(atoms)
    if end is by_the_optimiser:  # its run has ended, but nobody has asked for forces
        assert 'energy' in calc.results
        atoms.get_forces()
    frames = [shown(atoms, calc), *stored('own.traj'),
              *(frame for reader in readers for frame in reader())]
    assert len(frames) > 4
    for frame in frames:
        assert_exact_or_marked(*frame)


def marks(path='a.traj'):
    return [bool(frame.info) for frame in read(path, ':')]


def reasons(path='log'):
    return [line for line in Path(path).read_text().splitlines() if 'since' in line]


def test_only_the_steps_that_an_observer_sees_are_exact_and_the_log_says_why_once():
    following = gm.follow_forces(optimiser(atoms := ours(silicon(), txt='log')))
    following.attach(Trajectory('a.traj', 'w', atoms, ['energy', 'forces']))
    following.attach(print, 2)
    following.run(1e-5, 5)
    assert marks() == [False, True, False, True, False, False]
    assert len(reasons()) == 1 and 'the observer print sees it' in reasons()[0]


class Probing(BFGS):
    def step(self):
        self.atoms.positions[1, 0] += 1e-4


class Listening(Extension):
    name = 'listening'

    def todict(self):
        return {}

    def post_converged(self, dft):
        self.energies = [*getattr(self, 'energies', []), dft.results['energy']]


def with_hook(atoms):
    atoms.calc.hooks['converged'] = lambda: None
    return BFGS(atoms)


def with_own_log(atoms):
    plain = BFGS(atoms)
    plain.log = lambda gradient: None
    return plain


@pytest.mark.parametrize('make, reason', [
    (Probing, 'the optimiser Probing'), (with_hook, "the hook 'converged'"),
    (with_own_log, 'its own log')])
def test_code_that_we_do_not_know_gets_exact_steps(make, reason):
    following = gm.follow_forces(make(atoms := ours(silicon(), txt='log')))
    following.attach(Trajectory('a.traj', 'w', atoms))
    for _ in range(2):
        following.run(1e-5, 1)
    assert marks() == [False] * 3 and len(reasons()) == 1 and reason in reasons()[0]
    assert_exact_or_marked(*stored('a.traj')[1])


def test_an_extension_hears_of_each_geometry_once_it_has_converged():
    from ase.units import Ha

    atoms = ours(silicon(extensions=[Listening()]))
    gm.follow_forces(optimiser(atoms, trajectory='a.traj')).run(1e-5, 2)
    (extension,) = atoms.calc.dft.pot_calc.extensions
    assert marks() == [False] * 3 and np.multiply(extension.energies, Ha) == (
        pytest.approx([numbers['energy'] for _, numbers in stored('a.traj')]))


@pytest.mark.parametrize('way', ['irun', 'observer'])
def test_a_change_on_the_way_gives_the_new_functionals_energy(way):
    atoms, energies = ours(silicon(xc='PBE')), []
    following = gm.follow_forces(optimiser(atoms))

    def change():
        atoms.calc.dft.change(xc='TPSS')
        energies.append((atoms.get_potential_energy(),
                         ours((atoms, silicon(xc='TPSS')[1])).get_potential_energy()))

    if way == 'irun':
        for _ in following.irun(1e-5, 2):
            if following.nsteps == 1:
                change()
    else:
        following.attach(change, -1)
        following.run(1e-5, 3)
    assert energies[0][0] == pytest.approx(energies[0][1], abs=4e-5)


@pytest.mark.parametrize('keywords', [{}, {'legacy_gpaw': True}])
def test_a_loose_frame_loses_its_mark_with_its_results(keywords):
    first = ours(silicon(), **keywords)
    gm.follow_forces(optimiser(ours(silicon()), trajectory='a.traj')).run(1e-5, 2)
    for index in 0, 1:  # a new calculator, and then one that has run
        frame = read('a.traj', index)
        first.calc.get_forces(frame)
        assert frame.info['loose']  # its own results are still the loose ones
        frame.calc = ours(silicon(), **keywords).calc if index == 0 else first.calc
        frame.rattle(0.01)
        optimiser(frame, trajectory='b.traj').run(1e-5, 1)
        assert marks('b.traj') == [False] * 2


def test_an_optimiser_within_an_observer_ends_exactly():
    atoms = ours(silicon())

    def relax():
        assert gm.follow_forces(optimiser(atoms, trajectory='a.traj')).run(FMAX)
        assert_exact(atoms, silicon())

    outer = gm.follow_forces(optimiser(atoms))
    outer.attach(relax, -1)
    assert outer.run(FMAX) and outer.nsteps == 1 and marks()[1]


def test_a_copy_moves_its_own_atoms():
    following = gm.follow_forces(optimiser(atoms := ours(silicon())))
    twin, other = copy.copy(following), ours(silicon())
    twin.atoms, twin.optimizable = other, other.__ase_optimizable__()
    assert twin.run(FMAX) and not atoms.calc.results and following.nsteps == 0
    assert_exact(other, silicon())
    atoms.calc = None
    following.comm = following.logfile = None
    assert type(pickle.loads(pickle.dumps(following))) is BFGS


@pytest.mark.slow
@pytest.mark.parametrize('method', ['ode', 'static'])
def test_a_band_that_is_out_of_steps_ends_exactly(method):
    band = relaxing.band(ours)
    plain = NEBOptimizer(band, logfile=None, method=method, trajectory='a.traj')
    gm.follow_forces(plain).run(1e-4, 3)
    assert any(marks()) and not any(marks()[-4:])
    for image, frame in zip(band.images[1:-1], list(band.iterimages())[1:-1],
                            strict=True):
        assert_exact(image, (image, relaxing.OF_BAND))
        assert frame.get_potential_energy() == image.get_potential_energy()


def test_an_interrupt_leaves_no_result_and_costs_no_run():
    class Interrupting:
        def write(self, text):
            if following.nsteps == 2:
                counts.append(len(seen))
                raise KeyboardInterrupt

    atoms, counts = ours(silicon(convergence={'density': 2e-6})), []
    following, seen = gm.follow_forces(optimiser(atoms)), count_iterations(atoms)
    following.logfile = Interrupting()
    with suppress(KeyboardInterrupt):
        following.run(FMAX)
    assert counts == [len(seen)] and not atoms.calc.results
    assert atoms.calc.dft.scf_loop.convergence['density'].tol == 2e-6
    atoms.get_forces()
    assert_exact(atoms, silicon())


def test_a_band_keeps_nothing_loose_after_an_error():
    class FullLog:
        def write(self, text):
            raise OSError

    band = relaxing.band(ours)
    with pytest.raises(OSError):
        gm.follow_forces(BFGS(band, logfile=FullLog())).run(FMAX)
    assert [frame.calc.results for frame in band.iterimages()][1:-1] == [{}, {}]
    assert all('energy' in image.calc.results for image in band.images[1:-1])
