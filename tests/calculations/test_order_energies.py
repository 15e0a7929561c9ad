"""The energies of given magnetic orders, in real GPAW."""

from pathlib import Path

import numpy as np
import pytest
import small_systems as systems
from ase import Atoms
from ase.build import bulk
from defaults import default
from small_systems import SMEARED, pw

import gpaw_mixers as gm
from gpaw_mixers.cli import main

DATA = Path(__file__).parents[1] / 'data'
SLOW = pytest.mark.slow
IRON = bulk('Fe', cubic=True), {'mode': pw(300), 'kpts': (3, 3, 2),
                                'occupations': SMEARED}


def hydrogen_chain(size=2):
    link = Atoms('H', cell=[3.0, 3.4, 3.6], pbc=True, magmoms=[1])
    return link.repeat((size, 1, 1)), {'mode': pw(150), 'kpts': (8 // size, 1, 1),
                                       'occupations': SMEARED}


def run(system, orders=None, **options):
    return gm.order_energies(system[0], orders, progress=False, **system[1] | options)


def plain_energy(system, order, **parameters):
    atoms = system[0].copy()
    atoms.set_initial_magnetic_moments(order)
    return default((atoms, system[1] | parameters)).energy


@SLOW
@pytest.mark.parametrize('system', [IRON, systems.shaken((IRON[0].copy(), IRON[1]))],
                         ids=['symmetric', 'distorted'])
def test_each_energy_is_that_of_gpaw_without_symmetry(system):
    """These k-points lack the cube's symmetry, which GPAW would impose all the same."""
    orders = run(system, [[2, 2], [2, -2], [2, 0]])
    for state in orders[:2]:
        assert (state.status, state.message) == ('holds', '')
        assert (np.sign(state.moments) == np.sign(state.order)).all()
        assert state.energy == pytest.approx(plain_energy(
            system, state.order, symmetry={'point_group': False}), abs=1e-4)
    assert orders.trials[1].parent == orders.trials[0].label
    lost = orders[2]
    assert lost.status == 'lost' and np.isnan(lost.energy) and lost.moments.min() > 1
    assert 'Order 2: it ended in other moments' in str(orders)
    with pytest.raises(ValueError, match='no state to restart'):
        lost.restart()
    assert orders.exchange().constants[0] == pytest.approx(
        1e3 * (orders[1].energy - orders[0].energy) / 16)
    assert 'Doubt: a moment changes its size' in str(orders.exchange())


@SLOW
def test_a_lone_order_whose_bare_atom_gains_a_moment_is_lost():
    orders = run(IRON, [[2.2, 0]], kpts=(2, 2, 2))
    assert orders[0].status == 'lost' and np.isnan(orders[0].energy)
    assert '+2.20 +0.00' in str(orders)


@SLOW
def test_all_orders_get_one_filling():
    """The first ends with three orbitals a third full, which the second cannot keep."""
    atoms = bulk('FeO', 'rocksalt', 4.33) * (2, 1, 1)
    orders = run((atoms, {'mode': pw(300), 'kpts': {'size': (1, 2, 2), 'gamma': True},
                          'occupations': SMEARED, 'setups': {'Fe': ':d,5.0'}}),
                 [[4, 0, 4, 0], [4, 0, -4, 0]])
    parallel, antiparallel = orders
    assert [trial.parent for trial in orders.trials] == ['', 'run 1', 'run 2']
    assert antiparallel.moments[[0, 2]] == pytest.approx([3.5, -3.5], abs=0.2)
    assert antiparallel.occupations[2][::-1] == pytest.approx(parallel.occupations[2],
                                                              abs=0.2)
    assert parallel.message == antiparallel.message == ''
    assert parallel.energy < orders.trials[0].reading.energy


def test_a_store_goes_on_keeps_all_runs_and_restarts(tmp_path):
    system, store = hydrogen_chain(), tmp_path / 'orders.json'
    (first,) = run(system, [[1, -1]], store=store)
    orders = run(system, [[1, 1], [1, -1], [1, 1]], store=store, processes=2)
    assert len(orders.trials) == 2 and orders[1].energy == first.energy
    assert orders[0].energy == orders[2].energy == pytest.approx(
        plain_energy(system, [1, 1]), abs=1e-4)
    assert '<img' in orders._repr_html_()
    assert '<table' in orders.exchange()._repr_html_()
    run(system, [[1, -1]], store=store)
    loaded = gm.Orders.load(store)
    assert len(loaded) == 1 and loaded.trials == orders.trials
    assert loaded[0].restart()[0].get_potential_energy() == pytest.approx(first.energy,
                                                                          abs=1e-4)
    with pytest.raises(ValueError, match='its parameters differ'):
        run(system, [[1, -1]], store=store, xc='PBE')


def test_an_order_that_does_not_converge_has_no_energy(tmp_path):
    orders = run(hydrogen_chain(), maxiter=3)
    assert [state.status for state in orders] == ['unconverged'] * 2
    assert np.isnan([state.energy for state in orders]).all()
    assert 'no convergence in 3 iterations' in str(orders)
    orders.plot(tmp_path / 'a.png')
    with pytest.raises(ValueError, match='two orders that hold'):
        orders.exchange()


@SLOW
def test_the_command_takes_the_cells_orders_and_fits_them(tmp_path, capsys):
    hydrogen_chain(4)[0].write(tmp_path / 'chain.xyz')
    assert main(['orders', str(tmp_path / 'chain.xyz'), '-p', 'mode=PW(150),kpts=2,1,1',
                 '--most', '3', '--shells', '2', '--json',
                 str(tmp_path / 'a.json')]) == 0
    assert 'J2' in capsys.readouterr().out
    orders = gm.Orders.load(tmp_path / 'a.json')
    assert [abs(state.order.sum()) for state in orders] == [4, 0, 0]
    # The second shell is that of each atom's images in the next chain.
    fit = orders.exchange(2)
    assert fit.constants[0] == pytest.approx(-45, abs=3) and fit.undetermined == ['J2']


@pytest.mark.parametrize('orders, options, message', [
    ([1, -1], {}, 'each with 2 numbers'), ([[1, 1], [1]], {}, 'each with 2 numbers'),
    ([], {}, 'one or more'), ([[1, np.nan]], {}, 'numbers'), ('+-', {}, 'numbers'),
    ([[1, 1]] * 1001, {}, 'the limit is 1000'), (None, {'most': 0}, 'most must be'),
    (None, {'hund': True}, 'hund'), (None, {'eigensolver': 'cg'}, 'legacy')])
def test_bad_input(orders, options, message):
    with pytest.raises(ValueError, match=message):
        run(hydrogen_chain(), orders, **options)


def test_the_first_format_opens_and_restarts():
    orders = gm.Orders.load(DATA / 'orders-1.json')
    assert [state.status for state in orders] == ['holds'] * 2
    assert orders[1].restart()[0].get_magnetic_moments().prod() < 0
