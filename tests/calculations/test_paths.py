"""Sequences of geometries and cells in real GPAW."""

import gc
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import small_systems as systems
from ase.eos import EquationOfState
from defaults import default, remembered
from small_systems import converge, follow, iterations, pw, shaken

import gpaw_mixers as gm
from gpaw_mixers.eigensolver.gpaw_path import WaveFunctionHistory

SLOW = pytest.mark.slow
NO_SYMMETRY = {'symmetry': {'point_group': False}}
OURS = {'eigensolver': gm.Adaptive(), **NO_SYMMETRY}


def silicon(**parameters):
    return shaken(systems.silicon(kpts=(2, 1, 1), **parameters))


def gpaws_path(system, strain, **steps):
    return follow(converge(system, None), strain, **steps)


# A system, and the strain of each step
PATHS = {
    'pw, wrapping': (silicon(), 0),
    'pw, cell': (silicon(mode=pw(170)), 0.012),
    'pw, real, cell': (shaken(systems.water(mode=pw(230), h=None)), 0.012),
    'fd, wrapping': (silicon(mode='fd', h=0.3), 0),
    'fd, cell': (silicon(mode='fd', h=0.23), 0.012),
    'fd, walls, cell': (shaken(systems.water(h=0.25)), 0.012),
    'lcao, cell': (silicon(mode='lcao', basis='sz(dzp)', h=0.23), 0.012),
    'spin, cell': (systems.iron(kpts=(2, 2, 1)), 0.005),
    'spinors, cell': (systems.tilted_iron(), 0.005)}


@pytest.mark.parametrize('name', [
    pytest.param(name, marks=SLOW if i > 1 else ()) for i, name in enumerate(PATHS)])
def test_a_path_gives_gpaws_results_in_fewer_iterations(name):
    system, strain = PATHS[name]
    system = system[0], NO_SYMMETRY | system[1]
    ours = follow(converge(system, gm.Auto(), eigensolver=gm.Adaptive()), strain)
    afresh = remembered(gpaws_path, system, strain)
    assert ours['energies'] == pytest.approx(afresh['energies'], abs=1e-4)
    assert ours['forces'] == pytest.approx(afresh['forces'], abs=2e-3)
    assert ours['stress'] == pytest.approx(afresh['stress'], abs=1e-4)
    assert sum(ours['counts']) < 0.75 * sum(afresh['counts'])
    if strain > 0.01:
        assert ours['grids'] > 1


@pytest.mark.parametrize('strain', [0, 0.004])
def test_the_density_and_the_states_each_start_nearer(strain, monkeypatch):
    def start(**settings):
        atoms = converge(silicon(), gm.Auto(**settings), **OURS)
        follow(atoms, strain)
        return gm.get_trace(atoms).steps[0]

    whole, without_density = start(), start(extrapolate=False)
    monkeypatch.setattr(WaveFunctionHistory, 'start_run', lambda *_: None)
    assert whole.residual < 0.05 * without_density.residual
    assert whole.eigensolver < 0.05 * start().eigensolver


def test_calculators_that_share_our_objects_share_no_history():
    shared = {'mixer': gm.Auto(), **OURS}
    first, second, alone = (converge(silicon(), **shared) for _ in range(3))
    expected = follow(alone, 0.01, steps=3)['energies']
    found = []
    for _ in range(3):
        follow(second, -0.01, steps=1)
        found += follow(first, 0.01, steps=1)['energies']
    assert found == pytest.approx(expected, abs=1e-11)
    assert iterations(first) == iterations(alone)


def test_calculators_in_threads_give_the_serial_energies():
    """ASE runs a NEB's images so, if there is no MPI."""
    def energy(seed):
        atoms, parameters = systems.silicon(kpts=(1, 1, 1))
        atoms = atoms * (2, 2, 1)
        atoms.rattle(0.03, seed=seed)
        return systems.energy((atoms, parameters), gm.Auto(), **OURS)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as threads:
            found = list(threads.map(energy, range(3)))
    finally:
        sys.setswitchinterval(interval)
    assert found == pytest.approx(list(map(energy, range(3))), abs=1e-9)


def test_other_atoms_and_a_distant_cell_start_afresh():
    atoms = converge(silicon(), gm.Auto(), **OURS)
    for symbol, scale in [('Ge', 1.02), ('Ge', 1.3)]:
        atoms.symbols[0] = symbol
        atoms.set_cell(atoms.cell * scale, scale_atoms=True)
        assert atoms.get_potential_energy() == pytest.approx(
            default((atoms, silicon()[1]), **NO_SYMMETRY).energy, abs=1e-4)


def test_a_new_cell_with_other_k_points():
    system = shaken(systems.silicon(kpts={'density': 1.0}, **NO_SYMMETRY))
    ours = converge(system, gm.Auto(), **OURS)
    before = len(ours.calc.get_bz_k_points())
    assert follow(ours, 0.01, steps=2)['energies'] == pytest.approx(
        remembered(gpaws_path, system, 0.01, steps=2)['energies'], abs=1e-4)
    assert len(ours.calc.get_bz_k_points()) < before


def old_states(atoms):
    """Their size over that of the current ones."""
    dft = atoms.calc.dft
    return (sum(past.states.rows.nbytes for k_point in
                dft.scf_loop.eigensolver.history.k_points.values()
                for past in k_point.past)
            / sum(wfs.psit_nX.data.nbytes for wfs in dft.ibzwfs))


@pytest.mark.parametrize('strain', [0, 0.002])
def test_old_states_take_under_twice_the_memory_and_go_with_their_calculator(strain):
    atoms = converge(silicon(), gm.Auto(), **OURS)
    first = weakref.ref(atoms.calc.dft.scf_loop.mixer)
    follow(atoms, strain, steps=6)
    assert 1 < old_states(atoms) < 2
    gc.collect()
    assert (first() is None) == bool(strain)
    last = [weakref.ref(atoms.calc.dft.scf_loop.mixer.sequence),
            weakref.ref(atoms.calc.dft.ibzwfs)]
    del atoms
    gc.collect(), gc.collect()
    assert [each() for each in last] == [None, None]


@pytest.mark.parametrize('strain', [0, 0.002])
def test_with_no_memory_to_spare_nothing_is_carried(strain, monkeypatch, tmp_path):
    expected = follow(converge(silicon(), gm.Auto(), **OURS), strain, steps=2)
    monkeypatch.setattr('gpaw_mixers.linalg.memory.spare_memory', lambda ranks: 0.0)
    atoms = converge(silicon(), gm.Auto(), txt=str(tmp_path / 'log'), **OURS)
    assert follow(atoms, strain, steps=2)['energies'] == pytest.approx(
        expected['energies'], abs=1e-5)
    assert old_states(atoms) == 0
    atoms.calc.log.fd.flush()
    for part in ('mixer', 'eigensolver'):
        assert f'memory is short: the {part} carries 0' in (
            tmp_path / 'log').read_text()


@SLOW
def test_a_spin_spiral_in_a_new_cell():
    def expanded(mixer, eigensolver):
        atoms = converge(systems.tilted_iron(mode={**pw(250), 'qspiral': [0.1, 0, 0]},
                                             magmoms=[[2.5, 0, 0]]),
                         mixer, eigensolver=eigensolver)
        atoms.set_cell(1.005 * atoms.cell)
        return atoms.get_potential_energy(), iterations(atoms)

    ours, theirs = expanded(gm.Auto(), gm.Adaptive()), remembered(expanded, None, None)
    assert ours[0] == pytest.approx(theirs[0], abs=1e-4) and ours[1] < theirs[1]


@SLOW
def test_the_bulk_modulus_is_gpaws():
    def modulus(mixer, eigensolver):
        atoms = converge(systems.silicon(), mixer, eigensolver=eigensolver,
                         convergence={})
        cell, scales = atoms.get_cell(), np.linspace(0.99, 1.05, 7)
        energies = [atoms.set_cell(scale * cell, scale_atoms=True)
                    or atoms.get_potential_energy() for scale in scales]
        return EquationOfState(cell.volume * scales**3, energies).fit()[2]

    assert modulus(gm.Auto(), gm.Adaptive()) == pytest.approx(
        remembered(modulus, None, None), rel=0.005)
