"""One k-point's states at the last geometries.

Atoms carry their bound partial waves along. So a state is held as one row in single
precision: what is left without those waves, and then its projections on them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpaw_mixers.adapter.geometry import box_of
from gpaw_mixers.adapter.rows import Rows
from gpaw_mixers.adapter.species import has_partial_waves
from gpaw_mixers.eigen.extrapolation import StateSet, extrapolated, partners
from gpaw_mixers.linalg.resampling import regridded
from gpaw_mixers.linalg.space import Array, Operator, single
from gpaw_mixers.scf.trajectory import (
    JUMP,
    SAME_POSITION,
    Place,
    distances,
    path_weights,
)

# The roughness of a path whose cell changes, and with it the basis.
NEW_BASIS = 0.03


@dataclass
class Visit:
    place: Place
    states: StateSet
    error: float


class BoundWaves:
    """Their coefficients are rows for all atoms, since atoms change rank."""

    def __init__(self, wfs: Any) -> None:
        self.rows = Rows(wfs)
        # The two spins of a spiral have other waves.
        self.splines: list[list[Any]] = [
            setup.get_partial_waves_for_atomic_orbitals()
            if wfs.qspiral_v is None and has_partial_waves(setup) else []
            for setup in wfs.setups]
        self.sizes = [sum(2 * spline.l + 1 for spline in atom) for atom in self.splines]
        self.starts = np.cumsum([0, *self.sizes])
        self.wfs = wfs

    def zeros(self) -> Array:
        return np.zeros((len(self.wfs.psit_nX.data), *self.rows.spinors,
                         self.starts[-1]), self.rows.dtype)

    def projections(self) -> Array:
        result = self.zeros()
        for a, P_ni in self.wfs.P_ani.items():
            result[..., self.starts[a]:self.starts[a + 1]] = P_ni[..., :self.sizes[a]]
        return self.rows.space.total(result)

    def add(self, states: Any, coefficients: Array, positions: Array) -> None:
        if not self.starts[-1]:
            return
        functions = states.desc.atom_centered_functions(self.splines, positions,
                                                        cut=True)
        c_anb = functions.empty(states.dims, comm=states.comm)
        for a, c_nb in c_anb.items():
            c_nb[:] = coefficients[..., self.starts[a]:self.starts[a + 1]]
        functions.add_to(states, c_anb)

    def phases(self, old: Array, new: Array) -> Array:
        """What the coefficients gain where an atom wraps around the cell."""
        desc = self.rows.desc
        phases = np.exp(2j * np.pi * np.round(new - old) @ desc.kpt_c)
        return np.repeat(phases if self.rows.dtype.kind == 'c' else phases.real,
                         self.sizes)

    @property
    def share(self) -> slice:
        """The coefficients that this domain keeps."""
        comm = self.rows.desc.comm
        return slice(*(self.starts[-1] * (comm.rank + np.arange(2)) // comm.size))


class Trail:
    def __init__(self) -> None:
        self.visits: list[Visit] = []
        self.error = 1.0  # of the states that GPAW holds: the root of their mean |R|^2
        self.levels = np.zeros(1), np.zeros(1)  # the newest energies and occupations
        self.desc: Any = None
        self.entries = 0  # of a row, before the coefficients

    def keep(self, count: int) -> None:
        del self.visits[:max(len(self.visits) - count, 0)]

    def take(self, wfs: Any) -> None:
        """Remember GPAW's states."""
        waves = BoundWaves(wfs)
        rows, place = waves.rows, _place(wfs, wfs.relpos_ac)
        coefficients = waves.projections()
        states = wfs.psit_nX.copy()
        waves.add(states, -coefficients, wfs.relpos_ac)
        rest, own = rows.of(states), coefficients[..., waves.share]
        self.desc, self.entries = rows.desc, rest.shape[1]
        joined = np.concatenate([rest, own.reshape(len(own), np.prod(own.shape[1:]))],
                                axis=1, dtype=single(rest[:0]).dtype)
        joined[:, :self.entries] *= rows.space.weight**0.5
        if self.visits and distances([self.visits[-1].place], place)[0] < SAME_POSITION:
            self.visits.pop()
        self.visits.append(Visit(place, StateSet(_space(rows), joined), self.error))
        self.error = 1.0
        if wfs.has_eigs and wfs.has_occs:
            self.levels = wfs.eig_n, wfs.occ_n

    def enter_cell(self, wfs: Any) -> None:
        """Replace GPAW's states for a new cell, unless the atoms have jumped."""
        places = [each.place for each in self.visits]
        if places and distances(places, _place(wfs, wfs.relpos_ac))[-1] <= JUMP:
            self._change_cell(Rows(wfs), wfs.psit_nX)
            self.predict(wfs, wfs.relpos_ac)
            wfs._P_ani, wfs.orthonormalized = None, False
        else:
            self.keep(0)

    def predict(self, wfs: Any, positions: Array) -> None:
        """Overwrite GPAW's states with those for its cell and these positions."""
        waves = BoundWaves(wfs)
        rows, place = waves.rows, _place(wfs, positions)
        space = _space(rows)
        for visit in self.visits:
            self._wrap(visit, waves, positions)
        strained = any((each.place.cell != place.cell).any() for each in self.visits)
        weights = space.agree(path_weights(
            [each.place for each in self.visits], place,
            [each.error for each in self.visits], NEW_BASIS * strained))
        joined = extrapolated(space, [each.states for each in self.visits], weights,
                              partners(*self.levels))
        np.multiply(joined[:, :self.entries], rows.space.weight**-0.5,
                    out=rows.of(wfs.psit_nX))
        coefficients = waves.zeros()
        own = coefficients[..., waves.share]
        own[:] = joined[:, self.entries:].reshape(own.shape)
        waves.add(wfs.psit_nX, space.total(coefficients), positions)

    def _wrap(self, visit: Visit, waves: BoundWaves, positions: Array) -> None:
        old = visit.place.positions
        phases = waves.phases(old, positions)[waves.share]
        visit.states.rows[:, self.entries:] *= np.tile(phases, waves.rows.spinors or 1)
        visit.place = replace(visit.place, positions=old + np.round(positions - old)
                              * visit.place.periodic)

    def _change_cell(self, rows: Rows, states: Any) -> None:
        mapping = _by_wave if hasattr(rows.desc, 'ekin_G') else _by_point
        mapped = mapping(self.desc, rows)
        entries = rows.of(states).shape[1]
        for visit in self.visits:
            old = visit.states.rows
            new = np.empty((len(old), entries + old.shape[1] - self.entries), old.dtype)
            new[:, entries:] = old[:, self.entries:]
            for target, source in zip(new[:, :entries], old[:, :self.entries],
                                      strict=True):
                target[:] = mapped(source.astype(rows.dtype).view(rows.stored).reshape(
                    *rows.spinors, *self.desc.myshape)).ravel().view(rows.dtype)
            visit.states = StateSet(_space(rows), new)
        self.desc, self.entries = rows.desc, entries


def _place(wfs: Any, positions: Array) -> Place:
    desc = wfs.psit_nX.desc
    return Place(desc.cell_cv, np.array(positions), desc.pbc_c)


def _space(rows: Rows) -> Any:
    return replace(rows.space, weight=1.0)


def _by_wave(old: Any, rows: Rows) -> Operator:
    """Each plane wave keeps its coefficient, if the new cell has that wave."""
    new = rows.desc
    width = 2 * max(abs(old.indices_cG).max(), abs(new.indices_cG).max()) + 1
    keys = width**np.arange(3)
    _, source, target = np.intersect1d(keys @ old.indices_cG[:, old.ng1:old.ng2],
                                       keys @ new.indices_cG, return_indices=True)

    def mapped(state: Array) -> Array:
        whole = np.zeros((*rows.spinors, *new.shape), state.dtype)
        whole[..., target] = state[..., source]
        return rows.space.total(whole)[..., new.ng1:new.ng2]

    return mapped


def _by_point(old: Any, rows: Rows) -> Operator:
    source, target = box_of(old, rows.space.total), box_of(rows.desc)
    if source.has_points_of(target):
        return np.asarray
    scale = np.sqrt(source.size.prod() / target.size.prod())
    return lambda state: scale * regridded(state, source, target, old.kpt_c)
