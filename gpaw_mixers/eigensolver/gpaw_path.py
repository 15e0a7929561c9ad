"""The wave functions at the last geometries and cells, for a start at the next one.

Atoms carry their bound partial waves along. So a state is stored as one row in single
precision: first what is left without those waves, and then its projections on them.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpaw_mixers.eigensolver.extrapolation import StateSet, extrapolated, partners
from gpaw_mixers.eigensolver.gpaw_rows import Rows
from gpaw_mixers.eigensolver.gpaw_transfer import by_point, by_wave
from gpaw_mixers.eigensolver.tuning import EigensolverTuning
from gpaw_mixers.linalg.memory import affordable_share
from gpaw_mixers.linalg.space import Array, single
from gpaw_mixers.seam.extending import Extension, extend
from gpaw_mixers.seam.geometry import has_waves
from gpaw_mixers.seam.loop import Loop, LoopState
from gpaw_mixers.seam.probes import has_partial_waves
from gpaw_mixers.seam.types import (AtomDistribution, IBZWaveFunctions,
                                    PWFDWaveFunctions, override)
from gpaw_mixers.seam.wave_functions import set_projections, swap_occupations
from gpaw_mixers.system.trajectory import (JUMP, SAME_POSITION, Configuration,
                                           distances, path_weights)

# The roughness (see ``trajectory``) of a path whose cell, and so whose basis, changes.
NEW_BASIS = 0.03


@dataclass
class PastWaveFunctions:
    """A k-point's states at an earlier geometry."""

    configuration: Configuration
    states: StateSet
    error: float


class BoundWaves:
    """The atoms' bound partial waves. Each rank has all atoms' coefficients."""

    def __init__(self, wfs: PWFDWaveFunctions) -> None:
        self.rows = Rows(wfs)
        # In a spin spiral each spin has its own plane waves, so nothing is carried.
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
        """The Bloch phases of the coefficients of atoms that wrap around the cell."""
        desc = self.rows.desc
        phases = np.exp(2j * np.pi * np.round(new - old) @ desc.kpt_c)
        return np.repeat(phases if self.rows.dtype.kind == 'c' else phases.real,
                         self.sizes)

    @property
    def share(self) -> slice:
        """The coefficients that this domain keeps."""
        comm = self.rows.desc.comm
        return slice(*(self.starts[-1] * (comm.rank + np.arange(2)) // comm.size))


class KPointHistory:
    """The past wave functions of one k-point and spin, oldest first."""

    def __init__(self) -> None:
        self.past: list[PastWaveFunctions] = []
        self.error = 1.0  # of the states that GPAW holds: the root of their mean |R|^2
        self.levels = np.zeros(1), np.zeros(1)  # the newest energies and occupations
        self.desc: Any = None
        self.entries = 0  # of a row, before the coefficients

    @property
    def path(self) -> list[Configuration]:
        return [each.configuration for each in self.past]

    def keep(self, count: int) -> None:
        del self.past[:max(len(self.past) - count, 0)]

    def take(self, wfs: PWFDWaveFunctions) -> None:
        """Remember GPAW's states."""
        waves = BoundWaves(wfs)
        rows, now = waves.rows, _configuration(wfs, wfs.relpos_ac)
        coefficients = waves.projections()
        states = wfs.psit_nX.copy()
        waves.add(states, -coefficients, wfs.relpos_ac)
        rest, own = rows.of(states), coefficients[..., waves.share]
        self.desc, self.entries = rows.desc, rest.shape[1]
        joined = np.concatenate([rest, own.reshape(len(own), np.prod(own.shape[1:]))],
                                axis=1, dtype=single(rest[:0]).dtype)
        joined[:, :self.entries] *= rows.space.weight**0.5
        if self.past and distances(self.path, now)[-1] < SAME_POSITION:
            self.past.pop()
        self.past.append(
            PastWaveFunctions(now, StateSet(_space(rows), joined), self.error))
        self.error = 1.0
        if wfs.has_eigs and wfs.has_occs:
            self.levels = wfs.eig_n, wfs.occ_n

    def enter_cell(self, wfs: PWFDWaveFunctions) -> None:
        """Replace GPAW's states for a new cell, unless the atoms have jumped."""
        now = _configuration(wfs, wfs.relpos_ac)
        if self.past and distances(self.path, now)[-1] <= JUMP:
            self._change_cell(Rows(wfs), wfs.psit_nX)
            self.predict(wfs, wfs.relpos_ac)
            set_projections(wfs, None)
        else:
            self.keep(0)

    def predict(self, wfs: PWFDWaveFunctions, positions: Array) -> None:
        """Overwrite GPAW's states with those for its cell and these positions."""
        waves = BoundWaves(wfs)
        rows, now = waves.rows, _configuration(wfs, positions)
        space = _space(rows)
        for old_set in self.past:
            self._wrap(old_set, waves, positions)
        strained = any((each.cell != now.cell).any() for each in self.path)
        weights = space.agree(path_weights(
            self.path, now, [each.error for each in self.past], NEW_BASIS * strained))
        joined = extrapolated(space, [each.states for each in self.past], weights,
                              partners(*self.levels))
        np.multiply(joined[:, :self.entries], rows.space.weight**-0.5,
                    out=rows.of(wfs.psit_nX))
        coefficients = waves.zeros()
        own = coefficients[..., waves.share]
        own[:] = joined[:, self.entries:].reshape(own.shape)
        waves.add(wfs.psit_nX, space.total(coefficients), positions)

    def _wrap(self, past: PastWaveFunctions, waves: BoundWaves, new: Array) -> None:
        """Move the past atoms by lattice vectors, to lie next to the new ones."""
        old, periodic = past.configuration.positions, past.configuration.periodic
        phases = waves.phases(old, new)[waves.share]
        past.states.rows[:, self.entries:] *= np.tile(phases, waves.rows.spinors or 1)
        past.configuration = replace(past.configuration,
                                     positions=old + np.round(new - old) * periodic)

    def _change_cell(self, rows: Rows, states: Any) -> None:
        mapping = by_wave if has_waves(rows.desc) else by_point
        mapped = mapping(self.desc, rows)
        entries = rows.of(states).shape[1]
        for old_set in self.past:
            old = old_set.states.rows
            new = np.empty((len(old), entries + old.shape[1] - self.entries), old.dtype)
            new[:, entries:] = old[:, self.entries:]
            for target, source in zip(new[:, :entries], old[:, :self.entries],
                                      strict=True):
                target[:] = mapped(source.astype(rows.dtype).view(rows.stored).reshape(
                    *rows.spinors, *self.desc.myshape)).ravel().view(rows.dtype)
            old_set.states = StateSet(_space(rows), new)
        self.desc, self.entries = rows.desc, entries


def _configuration(wfs: PWFDWaveFunctions, positions: Array) -> Configuration:
    desc = wfs.psit_nX.desc
    return Configuration(desc.cell_cv, np.array(positions), desc.pbc_c)


def _space(rows: Rows) -> Any:
    return replace(rows.space, weight=1.0)


def _key(wfs: PWFDWaveFunctions) -> tuple[Any, ...]:
    """States with the same key lie on the same ranks in the same way."""
    return (wfs.spin, *np.round(wfs.kpt_c, 9).tolist(), wfs.psit_nX.dims,
            np.dtype(wfs.dtype), wfs.band_comm.size, wfs.domain_comm.size,
            wfs.band_comm.rank, wfs.domain_comm.rank)


class WaveFunctionHistory:
    """The past of all k-points. GPAW's states refer to it, so it must not keep them."""

    def __init__(self, wanted: int) -> None:
        self.k_points: dict[tuple[Any, ...], KPointHistory] = defaultdict(KPointHistory)
        self.wanted = self.affordable = wanted  # the number of past sets
        self.new_cell = False

    @classmethod
    def for_cell(cls, state: LoopState,
                 tuning: EigensolverTuning) -> 'WaveFunctionHistory':
        """It takes over that of the last cell, before GPAW frees that cell's states."""
        self = cls(tuning.past_sets)
        if kept := state.recalled.pop('eigensolver', None):
            last, ibzwfs = kept
            self.k_points, last.k_points = last.k_points, self.k_points
            self.affordable, self.new_cell = last.affordable, True
            for wfs in ibzwfs if self.affordable else ():
                self.of(wfs).take(wfs)
        return self

    def of(self, wfs: PWFDWaveFunctions) -> KPointHistory:
        return self.k_points[_key(wfs)]

    def start_run(self, loop: Loop) -> bool:
        """Say whether GPAW's states now come from other cells."""
        ibzwfs, carried = loop.ibzwfs, False
        if self.new_cell:
            self.new_cell = False
            self.k_points = defaultdict(KPointHistory, {_key(wfs): self.of(wfs)
                                                        for wfs in ibzwfs})
            for wfs in ibzwfs:
                self.of(wfs).enter_cell(wfs)
            carried = self._restore_occupations(ibzwfs)
        held = sum(old_set.states.rows.nbytes for k_point in self.k_points.values()
                   for old_set in k_point.past)
        needed = self.wanted * sum(wfs.psit_nX.data.nbytes for wfs in ibzwfs) / 2
        self.affordable = int(self.wanted * affordable_share(needed, held, ibzwfs.comm))
        if self.affordable < self.wanted:
            loop.log('(gpaw-mixers) memory is short: the eigensolver carries '
                     f'{self.affordable} sets of old wave functions, not {self.wanted}')
        for k_point in self.k_points.values():
            k_point.keep(self.affordable)
        for wfs in ibzwfs:
            extend(wfs, Carried, history=self)
        loop.kept['eigensolver'] = self, ibzwfs
        return carried

    def _restore_occupations(self, ibzwfs: IBZWaveFunctions) -> bool:
        """GPAW drops them in a new cell."""
        known = not ibzwfs.comm.sum_scalar(sum(
            not k_point.past or len(k_point.levels[1]) != ibzwfs.nbands
            for k_point in map(self.of, ibzwfs)))
        if known:
            swap_occupations(ibzwfs, [self.of(wfs).levels[1] for wfs in ibzwfs])
        return known

    def move(self, wfs: PWFDWaveFunctions, positions: Array) -> None:
        k_point = self.of(wfs)
        k_point.take(wfs)
        k_point.predict(wfs, positions)
        k_point.keep(self.affordable)


class Carried(Extension, PWFDWaveFunctions):
    """One k-point's states, which follow the atoms by their history."""

    history: WaveFunctionHistory

    @override
    def move(self, relpos_ac: Array, atomdist: AtomDistribution,
             move_wave_functions: Callable[..., None]) -> None:
        super().move(relpos_ac, atomdist, lambda *_: self.history.move(self, relpos_ac))
