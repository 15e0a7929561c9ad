"""The result of ``order_energies``: a state for each order, a table and a plot."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.search.heisenberg import Exchange, doubts
from gpaw_mixers.search.orders import directed, has_spins_of, holds, magnetic_sites
from gpaw_mixers.search.results import State, moments_text
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.stored import StoredRuns
from gpaw_mixers.search.trial import Trial
from gpaw_mixers.support import figures
from gpaw_mixers.support.limits import MOST_SHELLS
from gpaw_mixers.support.reading import PathLike
from gpaw_mixers.support.settings import checked, integer, optional, positive
from gpaw_mixers.support.tables import Table, printable

OTHER_FILLING = 'its orbital filling differs from that of the others'


@dataclass(frozen=True, eq=False, repr=False)
class OrderState(State):
    """A [`State`][gpaw_mixers.State] that was asked for by its magnetic order.

    Its ``energy`` is NaN unless the order holds. Its ``moments`` are where the run
    ended, or NaN if it did not converge.

    Attributes:
        order: The moments that were asked for.
        status: ``'holds'``, ``'lost'``, ``'unconverged'`` or ``'failed'``.
        message: Why it is not fit to compare with the others, or ``''``.

    Examples:
        >>> (state,) = order_energies(molecule('H2', vacuum=2), [[1, -1]], mode='lcao')
        >>> state.status, state.energy
        ('lost', nan)
    """

    order: Array
    status: str
    message: str

    def __repr__(self) -> str:
        return (f'<Order {moments_text(self.order)}: '
                + (f'{self.energy:.5f} eV>' if self.status == 'holds'
                   else f'{self.status}>'))

    def restart(self, **changes: Any) -> tuple[Atoms, Any]:
        """Return (atoms, calc), as ``State.restart`` does, if the order holds.

        Args:
            changes: For ``GPAW``.
        """
        if self.status != 'holds':
            raise ValueError(f'this order has no state to restart from: {self.message}')
        return super().restart(**changes)


class Orders(StoredRuns, Sequence[OrderState]):
    """The state of each order, in the order in which they were given.

    Attributes:
        atoms: The structure.
        parameters: Those for ``GPAW``.
        orders: The moments that were asked for.
        trials: Each SCF run, as in a search.

    Examples:
        >>> dimer = molecule('H2')
        >>> dimer.set_distance(0, 1, 2.5)
        >>> dimer.center(vacuum=2)
        >>> orders = order_energies(dimer, [[1, 1], [1, -1]], mode='lcao')
        >>> bool(orders.exchange().constants[0] < 0)
        True
    """

    _format, _own_field = 'orders', ('orders', list[list[float]])
    orders: list[list[float]]

    def _runs(self, order: list[float]) -> list[Trial]:
        return [trial for trial in self.trials if trial.moments == order]

    def _parent(self) -> Trial | None:
        """The run whose filling all orders get: the first that has kept its order.

        If later ones have left that filling for a lower one, it is the lowest of them.
        """
        sites = self._sites
        held = [(trial, trial.reading) for trial in self.trials
                if trial.reading and any(trial.moments)
                and trial is self._runs(trial.moments)[0]
                and holds(trial.moments, trial.reading.moments, sites)]
        if not held:
            return None
        first, filling = held[0]
        return min((pair for pair in held if pair[0] is first
                    or has_spins_of(pair[0].moments, first.moments)
                    and not pair[1].has_filling_of(filling)),
                   key=lambda pair: pair[1].energy)[0]

    def _missing(self) -> list[list[float]]:
        """The orders that have no run; then, once, those with another filling."""
        orders = [list(order) for order in dict.fromkeys(map(tuple, self.orders))]
        if new := [order for order in orders if not self._runs(order)]:
            return new
        parent = self._parent()
        return [order for order in orders for run, *again in [self._runs(order)]
                if parent and not again and run.parent != parent.label
                and self._state(order).message == OTHER_FILLING]

    @property
    def _sites(self) -> Array:
        return magnetic_sites(self.atoms, self.orders, [
            trial.reading.moments for trial in self.trials if trial.reading])

    @cached_property
    def _states(self) -> list[OrderState]:
        return [self._state(order) for order in self.orders]

    def _state(self, order: list[float]) -> OrderState:
        trial = [Trial('', 'unconverged', order, message='not yet run'),
                 *self._runs(order)][-1]
        start = Start(trial.label, order, trial.reading, symmetry=trial.symmetry)
        if (now := trial.reading) is None:
            return OrderState(
                math.nan, math.nan, np.full(len(order), math.nan), math.nan, {}, 0,
                trial.label, self, start, np.array(order), trial.status,
                trial.message or f'no convergence in {trial.iterations} iterations')
        status, message, parent = 'holds', '', self._parent()
        if not holds(order, now.moments, self._sites):
            status = 'lost'
            message = f'it ended in other moments, at {now.energy:.5f} eV'
        elif parent and parent.reading:
            if not has_spins_of(order, parent.moments):
                message = 'its spins differ in size from those of the first order'
            elif not now.has_filling_of(parent.reading):
                message = OTHER_FILLING
        return OrderState(
            now.energy if status == 'holds' else math.nan, now.moment,
            np.array(now.moments), now.gap,
            {shell.atom: shell.matrices for shell in now.shells}, 1, trial.label, self,
            start, np.array(order), status, message)

    def __getitem__(self, index: Any) -> Any:
        return self._states[index]

    def __len__(self) -> int:
        return len(self._states)

    def exchange(self, shells: int | None = None,
                 tolerance: float | None = None) -> Exchange:
        """Fit a Heisenberg model to the orders that have no ``message``.

        Args:
            shells: How many. By default, those within 1.5 times the nearest distance.
            tolerance: In Å. Distances that differ by less belong to one shell. By
                default it is 0.1, but sharp shells are told apart from 0.03.
        """
        used = [state for state in self if not state.message]
        return Exchange(
            self.atoms, np.array([order * directed(order) for order in self.orders]),
            np.array([math.nan if state.message else state.energy for state in self]),
            checked('exchange', 'shells', shells, optional(integer(1, MOST_SHELLS))),
            checked('exchange', 'tolerance', tolerance, optional(positive)),
            doubts(np.array([state.gap for state in used]),
                   np.array([state.moments[directed(state.order)] for state in used])))

    def _excess(self) -> Array:
        """Each order's meV per atom above the lowest."""
        energies = np.array([state.energy for state in self])
        return np.asarray(1e3 * (energies - np.fmin.reduce(energies)) / len(self.atoms))

    def _table(self) -> Table:
        def number(value: float, spec: str) -> str:
            return '-' if math.isnan(value) else format(value, spec)

        atoms = self._sites  # the same in each row, so that its columns can be compared
        return Table(
            ['order', 'asked for', 'status', 'energy (eV)', 'above (meV/atom)',
             'gap (eV)', 'local moments'],
            [[i, moments_text(state.order, atoms), state.status,
              number(state.energy, '.5f'), number(excess, '.2f'),
              number(state.gap, '.2f'), moments_text(state.moments, atoms)]
             for i, (state, excess)
             in enumerate(zip(self, self._excess(), strict=True))])

    def _notes(self) -> list[str]:
        return [printable(f'Order {i}: {state.message}.')
                for i, state in enumerate(self) if state.message]

    def __repr__(self) -> str:
        return '\n'.join([str(self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        notes = html.escape('\n'.join(self._notes()))
        return (f'{self._table().html()}<pre>{notes}</pre>'
                + figures.html_image(self.plot()))

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure of the orders' energies.

        Args:
            path: An image file to write as well.
        """
        figure = figures.new_figure(6, 1.2 + 0.3 * len(self))
        axes, rows = figure.subplots(), range(len(self))
        axes.plot(self._excess(), rows, 'o')
        for i, state in enumerate(self):
            if state.status != 'holds':
                axes.text(0.02, i, state.status, va='center',
                          transform=axes.get_yaxis_transform())
        axes.set_yticks(rows, [f'{i}: {moments_text(state.order)}'
                               for i, state in enumerate(self)])
        axes.set(xlabel='meV per atom above the lowest', ylim=(len(self) - 0.5, -0.5))
        axes.grid(axis='y', alpha=0.3)
        return figures.finish(figure, path)
