"""The energy of each magnetic order that a user asks for."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.comparison.job import usable_processes, with_numbered_log
from gpaw_mixers.comparison.pool import Pool
from gpaw_mixers.seam.calculation import world
from gpaw_mixers.search.candidates import high_spin
from gpaw_mixers.search.equivalence import atom_images
from gpaw_mixers.search.job import StateJob
from gpaw_mixers.search.order_results import Orders
from gpaw_mixers.search.orders import canonical, directed, has_spins_of, magnetic_orders
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.stored import prepared
from gpaw_mixers.search.trial import EarlyStopping, Trial
from gpaw_mixers.support.limits import MOST_ORDERS
from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.settings import checked, integer


def order_energies(atoms: Atoms, orders: Sequence[Sequence[float]] | None = None, *,
                   most: int = 8, store: PathLike | None = None, processes: int = 0,
                   progress: bool = True, **parameters: Any) -> Orders:
    """Converge each collinear magnetic order, so that their energies can be compared.

    Args:
        atoms: The structure, which is not changed.
        orders: For each, an initial moment for every atom. Without them, the cell's
            inequivalent orders are taken, with the sizes of the atoms' initial moments.
        most: The most orders to take, if none are given.
        store: A JSON file that keeps each run. An order in it is not run again.
        processes: Child processes, of one thread each. With none, or under MPI, the
            runs take turns on all ranks.
        progress: Show a progress bar.
        parameters: For ``GPAW``. The mixer and the eigensolver are ours unless named.
    """
    from tqdm import tqdm

    most = checked('order_energies', 'most', most, integer(1, MOST_ORDERS))
    processes = usable_processes('order_energies', processes)
    if parameters.get('hund'):
        raise ValueError("with hund=True, GPAW would ignore the orders' moments")
    atoms, parameters = prepared('order_energies', atoms, parameters)
    result = Orders(atoms, parameters, _of_the_cell(atoms, parameters, most)
                    if orders is None else _checked_orders(orders, len(atoms)), [])
    result._keep(store)  # a bad store shows before the work is done
    never = EarlyStopping([], np.empty(0))
    with (closing(Pool(processes, timed=False)) as pool,
          tqdm(unit='run', disable=not progress or world().rank > 0) as bar):
        while left := result._missing():
            bar.total, parent = bar.n + len(left), result._parent()
            jobs = [StateJob(atoms, with_numbered_log(parameters, number),
                             _start(order, parent, number), never)
                    for number, order in enumerate(left if parent else left[:1],
                                                   len(result.trials) + 1)]
            for trial in pool.run(jobs, in_order=True):
                result._keep(store, trial)
                bar.update()
    return result


def _start(order: list[float], parent: Trial | None, number: int) -> Start:
    label = f'run {number}'
    if not (parent and parent.reading and has_spins_of(order, parent.moments)):
        return Start(label, order, comparable=True)
    signs = np.sign(order) * np.sign(parent.reading.moments) * directed(order)
    return Start(label, order, parent.reading, signs.astype(int).tolist(),
                 parent_label=parent.label, comparable=True)


def _checked_orders(orders: Any, size: int) -> list[list[float]]:
    try:
        moments = np.array(list(orders), float)
    except (TypeError, ValueError):
        moments = np.empty(0)
    if moments.shape[1:] != (size,) or not np.isfinite(moments).all():
        raise ValueError('orders must be a list of one or more orders, '
                         f'each with {size} numbers: a moment for every atom')
    if len(moments) > MOST_ORDERS:
        raise ValueError(f'the limit is {MOST_ORDERS} orders, not {len(moments)}')
    return list((moments + 0.0).tolist())


def _of_the_cell(atoms: Atoms, parameters: dict[str, Any],
                 most: int) -> list[list[float]]:
    """The user's own order, or else the parallel one, and then the most symmetric."""
    own = atoms.get_initial_magnetic_moments()
    own = own * directed(own) if own.any() else high_spin(atoms)
    sizes, images = abs(own), atom_images(atoms, parameters)
    images = images[np.isclose(sizes[images], sizes, atol=0.5).all(axis=1)]
    first = canonical(np.sign(own), images)
    others = [signs * sizes for signs in magnetic_orders(atoms, images, sizes > 0)
              if canonical(signs, images) != first]
    return [(order + 0.0).tolist() for order in [own, *others][:most]]
