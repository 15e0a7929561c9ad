"""A calculator's density, as the start of one with other parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.door import join
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.order import continues
from gpaw_mixers.mixing.extrapolation import Extrapolation
from gpaw_mixers.mixing.gpaw_host import NewHost
from gpaw_mixers.mixing.tuning import PathTuning
from gpaw_mixers.seam.geometry import GridGeometry
from gpaw_mixers.seam.loop import state_of
from gpaw_mixers.seam.types import (DFT, ASECalculator, Density, DFTComponentsBuilder,
                                    PotentialCalculator)
from gpaw_mixers.system.host import Event, Host
from gpaw_mixers.system.layout import Layout


def _moments(layout: Layout, host: Host) -> Array:
    return layout.space.total(layout.local_moments(layout.pack(host.read())))


def _valence(geometry: Any) -> list[object]:
    """What gives the entries of the atomic density matrices their meaning."""
    return [(setup.symbol, setup.Nv, list(setup.l_j), list(setup.n_j))
            for setup in geometry.setups]


class WarmStart:
    """A file's density. Without ``same_physics``, other spin states may be favoured."""

    def __init__(self, dft: DFT, same_physics: bool) -> None:
        host = NewHost.of(dft)
        self.layout = Layout(GridGeometry.of(dft.density, dft.setups, dft.relpos_ac,
                                             dft.comm))
        self.moments, self.same_physics = _moments(self.layout, host), same_physics
        self.carried = Extrapolation(PathTuning(), most=1)
        self.carried.follow(host, self.layout.pack(host.read()),
                            host.observation.electrons, 0.0)

    def give_to(self, calc: ASECalculator) -> None:
        """It acts when GPAW next makes a density from free atoms."""
        join(calc.params).choose = self._join

    def _join(self, make_builder: Callable[[], Any]) -> Any:
        builder = make_builder()
        state_of(builder).starts.append(partial(self._start, builder))
        return builder

    def _start(self, builder: DFTComponentsBuilder, pot_calc: PotentialCalculator,
               density: Density, _: Any) -> None:
        """Replace GPAW's first density, unless that might lead to another state."""
        host = NewHost(density, pot_calc, builder.ibz)
        layout = Layout(GridGeometry.of(density, builder.setups, builder.relpos_ac,
                                        builder.communicators['w']))
        obstacles = list(filter(None, [self._obstacle(layout, host, builder.xc)]))
        if not obstacles:
            self.carried.move(self.layout, layout, obstacles.append)
            self.carried.improve(layout, host, obstacles.append)
        if not obstacles:
            density.normalize(pot_calc.charge)
            state_of(builder).event = Event.RESTARTED
        for line in obstacles or ["the run starts from the file's density"]:
            builder.log(f'(gpaw-mixers) {line}')

    def _obstacle(self, layout: Layout, host: Host, xc: Any) -> str:
        reason = ''
        # GPAW's first tau is that of atomic orbitals. Beside another density it can be
        # less than von Weizsäcker's bound, where the functional has none.
        if xc.type == 'MGGA':
            reason = 'a meta-GGA needs the states that belong to a density'
        elif _valence(layout.geometry) != _valence(self.layout.geometry):
            reason = 'the file has other atoms or valence states'
        elif layout.components != self.layout.components:
            reason = 'the file has another kind of spin'
        elif not layout.space.agree(np.array([float(continues(
                _moments(layout, host), self.moments, self.same_physics))]))[0]:
            reason = "the file's moments have left the initial ones"
        return reason and f"{reason}: the start is GPAW's own"
