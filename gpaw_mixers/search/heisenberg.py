"""Exchange constants by neighbour shell, from the energies of collinear orders."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.neighborlist import neighbor_list

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.support.scales import METALLIC_GAP
from gpaw_mixers.support.tables import Table

CONVENTION = ('E = E0 - sum J e_i . e_j, with each pair once and unit vectors e. '
              'J > 0 is ferromagnetic.')
# Unless told otherwise, shells count up to this many times the nearest distance. That
# takes in the second neighbours in fcc, bcc, hcp and simple cubic lattices.
REACH = 1.5
FARTHEST = 30.0  # angstrom; no shell is sought beyond
# Angstrom. Unless told otherwise, the first gap between distances always ends a shell.
# The second does if it is so many times as wide as the shells on either side of it,
# which a distortion of the lattice makes and a rattle does not.
WIDE_STEP, NARROW_STEP, SHARP = 0.1, 0.03, 3.0
# A moment whose size changes by more than this share between orders is no rigid spin.
RIGID = 0.25


@dataclass(frozen=True)
class Shell:
    """The pairs of neighbours at one distance."""

    elements: str    # such as 'Ni-Ni'
    distance: float  # the mean, in angstrom
    pairs: Array     # [pair, 2]: the atoms of each of the cell's pairs, both ways round


def neighbour_shells(atoms: Atoms, sites: Array, count: int | None,
                     tolerance: float | None) -> list[Shell]:
    """Among the ``sites``, nearest first. A gap over ``tolerance`` ends a shell."""
    cutoff = 4.0
    while True:
        shells = _shells_within(atoms, sites, cutoff, tolerance)
        wanted = shells[:count] if count else [
            shell for shell in shells if shell.distance < REACH * shells[0].distance]
        # Only a shell further out shows that the wanted ones are complete.
        if cutoff >= FARTHEST or len(wanted) < len(shells) and (
                shells[-1].distance - wanted[-1].distance
                > 2 * (tolerance or WIDE_STEP)):
            return wanted
        cutoff *= 1.4


def _shell_starts(distances: Array, tolerance: float | None) -> Array:
    """Where each shell but the first begins, among these rising distances."""
    gaps = np.diff(distances)
    starts = np.flatnonzero(gaps > (tolerance or NARROW_STEP)) + 1
    if tolerance:
        return starts
    widths = np.array([np.ptp(each) for each in np.split(distances, starts)])
    return np.asarray(starts[gaps[starts - 1] > np.minimum(
        WIDE_STEP, SHARP * np.maximum(widths[:-1], widths[1:]))])


def doubts(gaps: Array, moments: Array) -> list[str]:
    """Why orders with these gaps in eV, and moments [order, site], may fit no model."""
    if not len(gaps):
        return []
    found, sizes = [], abs(moments)
    if gaps.min() == 0 and gaps.max() > METALLIC_GAP:
        found.append('some orders are metals, and one has a gap of '
                     f'{gaps.max():.1f} eV')
    if (change := (np.ptp(sizes, axis=0) / sizes.max(axis=0)).max()) > RIGID:
        found.append(f'a moment changes its size by {change:.0%} between the orders')
    return found


def _shells_within(atoms: Atoms, sites: Array, cutoff: float,
                   tolerance: float | None) -> list[Shell]:
    first, second, distances = neighbor_list('ijd', atoms[sites], cutoff)
    pairs = sites[np.column_stack([first, second])]
    names = np.array(['-'.join(sorted(pair))
                      for pair in np.array(atoms.get_chemical_symbols())[pairs]])
    shells = []
    for name in np.unique(names).tolist():
        own = np.flatnonzero(names == name)
        own = own[distances[own].argsort()]
        for group in np.split(own, _shell_starts(distances[own], tolerance)):
            shells.append(Shell(name, float(distances[group].mean()), pairs[group]))
    return sorted(shells, key=lambda shell: round(shell.distance, 6))


class Exchange:
    """A Heisenberg model, E = E0 - sum J e_i . e_j, fitted to the energies of orders.

    The sum has each pair once, and the e are unit vectors. J > 0 is ferromagnetic.

    Attributes:
        constants: J1, J2 and so on, in meV; NaN where the orders cannot determine one.
        distances: Of each shell, in Å.
        elements: Of each shell, such as ``'Ni-Ni'``.
        undetermined: The names of those that are NaN, such as ``['J2']``.
        combinations: Their sums that are determined, such as ``'J1 + J2'``, in meV.
        energies: The model's, in eV, for each order; NaN for one that was left out.
        misfit: The root mean square, in meV per magnetic atom. It is NaN if there are
            no more orders than the fit needs.
        doubts: Why such a model may not describe these orders, in words.

    Examples:
        >>> dimer = molecule('H2', vacuum=2)
        >>> Exchange(dimer, [[1, 1], [1, -1]], [0.02, 0.0]).constants.round(6)
        array([-10.])
    """

    doubts: Sequence[str] = ()  # old pickles lack it

    def __init__(self, atoms: Atoms, orders: Array, energies: Array,
                 shells: int | None = None, tolerance: float | None = None,
                 doubts: Sequence[str] = ()) -> None:
        """``orders`` are moments [order, atom]. A NaN energy leaves its order out."""
        signs, energies = np.sign(orders), np.asarray(energies, float)
        self.doubts = doubts
        used = np.isfinite(energies)
        sites = np.flatnonzero(signs[used].any(axis=0))
        if used.sum() < 2 or not (found := neighbour_shells(atoms, sites, shells,
                                                            tolerance)):
            raise ValueError('a fit needs magnetic neighbours, and two orders that '
                             f'hold with the same spins and filling; {used.sum()} do')
        self.distances = np.array([shell.distance for shell in found])
        self.elements = [shell.elements for shell in found]
        self._neighbours = [len(shell.pairs) / len(np.unique(shell.pairs))
                            for shell in found]
        self._left_out = np.flatnonzero(~used).tolist()

        # dE/dJ of each order, from its mean over the orders
        slopes = -np.array([signs[used][:, shell.pairs].prod(axis=2).sum(axis=1) / 2
                            for shell in found]).T
        slopes -= slopes.mean(axis=0)
        ranks = [np.linalg.matrix_rank(slopes[:, :n + 1], 1e-8)
                 for n in range(len(found))]
        basis = slopes[:, np.diff([0, *ranks]) > 0]
        inverse, mean = np.linalg.pinv(basis), energies[used].mean()
        values = inverse @ (energies[used] - mean)
        self.energies = np.full(len(energies), math.nan)
        self.energies[used] = mean + basis @ values
        errors = (self.energies - energies)[used] * 1e3 / len(sites)
        self.misfit = (float(np.sqrt(np.mean(errors**2)))
                       if used.sum() > len(values) + 1 else math.nan)

        self.constants = np.full(len(found), math.nan)
        self.combinations: dict[str, float] = {}
        for factors, value in zip((inverse @ slopes).round(8), 1e3 * values,
                                  strict=True):
            if len(terms := np.flatnonzero(factors)) == 1:
                self.constants[terms] = value
            else:
                self.combinations[_sum_of(factors)] = float(value)
        self.undetermined = [f'J{n + 1}'
                             for n in np.flatnonzero(np.isnan(self.constants))]

    def _table(self) -> Table:
        return Table(['shell', 'atoms', 'distance (Å)', 'neighbours', 'J (meV)'], [
            [f'J{n + 1}', self.elements[n], f'{self.distances[n]:.3f}',
             f'{self._neighbours[n]:.3g}',
             'undetermined' if math.isnan(value) else f'{value:.3f}']
            for n, value in enumerate(self.constants)])

    def _notes(self) -> str:
        lines = [CONVENTION, 'No misfit can show: the fit needs every order.'
                 if math.isnan(self.misfit) else
                 f'Misfit: {self.misfit:.3f} meV per magnetic atom (root mean square).']
        if self.undetermined:
            lines.append('These orders cannot determine '
                         f'{", ".join(self.undetermined)}: '
                         'add others, or use a larger cell.')
        lines += [f'They give {name} = {value:.3f} meV.'
                  for name, value in self.combinations.items()]
        lines += [f'Doubt: {doubt}, so these constants may mean little.'
                  for doubt in self.doubts]
        if self._left_out:
            lines.append(f'Left out: order {", ".join(map(str, self._left_out))}.')
        return '\n'.join(lines)

    def __repr__(self) -> str:
        return f'{self._table()}\n{self._notes()}'

    def _repr_html_(self) -> str:
        return f'{self._table().html()}<pre>{html.escape(self._notes())}</pre>'


def _sum_of(factors: Array) -> str:
    terms = [f'{factor:+.4g} J{n + 1}' for n, factor in enumerate(factors) if factor]
    text = ' '.join(f'{term[0]} {term[1:].removeprefix("1 ")}' for term in terms)
    return text.removeprefix('+ ')
