"""The wave functions' memory, from one geometry and one cell to the next."""

from collections import defaultdict
from typing import Any

import numpy as np

from gpaw_mixers.adapter import succession
from gpaw_mixers.adapter.callers import calling_object
from gpaw_mixers.adapter.trail import Trail
from gpaw_mixers.linalg.memory import affordable_share
from gpaw_mixers.linalg.space import Array

# Each has half the size of the current states, with which they make a cubic.
OLD_SETS = 3


def _key(wfs: Any) -> tuple[Any, ...]:
    """States with the same key lie on the same ranks in the same way."""
    return (wfs.spin, *np.round(wfs.kpt_c, 9).tolist(), wfs.psit_nX.dims,
            np.dtype(wfs.dtype), wfs.band_comm.size, wfs.domain_comm.size,
            wfs.band_comm.rank, wfs.domain_comm.rank)


class Trails:
    """It must not refer to GPAW's wave functions, which refer to it."""

    def __init__(self) -> None:
        self.trails: dict[tuple[Any, ...], Trail] = defaultdict(Trail)
        self.most = OLD_SETS
        self.new_cell = False

    @classmethod
    def inherited(cls, builder: Any) -> 'Trails':
        """Call it before GPAW frees the last cell's states."""
        if (last := succession.inherit('states', builder)) is None:
            return cls()
        self, ibzwfs = cls(), last[1]
        self.trails, last[0].trails = last[0].trails, self.trails
        self.most, self.new_cell = last[0].most, True
        for wfs in ibzwfs if self.most else ():
            self.of(wfs).take(wfs)
        return self

    def of(self, wfs: Any) -> Trail:
        return self.trails[_key(wfs)]

    def start_run(self, ibzwfs: Any, loop: Any, log: Any) -> None:
        if self.new_cell:
            self.new_cell = False
            self.trails = defaultdict(Trail, {_key(wfs): self.of(wfs)
                                              for wfs in ibzwfs})
            for wfs in ibzwfs:
                self.of(wfs).enter_cell(wfs)
        held = sum(visit.states.rows.nbytes for trail in self.trails.values()
                   for visit in trail.visits)
        size = sum(wfs.psit_nX.data.nbytes for wfs in ibzwfs) / 2
        self.most = int(OLD_SETS * affordable_share(OLD_SETS * size, held, ibzwfs.comm))
        if self.most < OLD_SETS and log:
            log(f'(gpaw-mixers) memory is short: the eigensolver carries {self.most} '
                f'sets of old wave functions, not {OLD_SETS}')
        for trail in self.trails.values():
            trail.keep(self.most)
        ibzwfs.move_wave_functions = self._move
        succession.leave('states', loop, (self, ibzwfs))

    def _move(self, old: Array, positions: Array, *others: Any) -> None:
        wfs = calling_object('psit_nX', 'spin')
        trail = self.of(wfs)
        trail.take(wfs)
        trail.predict(wfs, positions)
        trail.keep(self.most)
