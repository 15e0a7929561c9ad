"""An electrode as a stack of planes, on the density's grid and the electrolyte's."""

import numpy as np

from gpaw_mixers.electrodes.capacitor import potential_drop
from gpaw_mixers.electrodes.tuning import ChargingTuning
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.electrode import Electrolyte
from gpaw_mixers.system.layout import Layout

# Electrons per hartree and bohr^2: the 10 microfarad/cm^2 of an electrode in water
USUAL_CAPACITANCE = 0.048


class Planes:
    """The planes of one geometry. The ``valence`` density polarises like a solvent."""

    def __init__(self, layout: Layout, electrolyte: Electrolyte, valence: Array,
                 tuning: ChargingTuning) -> None:
        self.layout, self.electrolyte, box = layout, electrolyte, layout.geometry.box
        self.heights = np.arange(box.size[2]) / box.size[2]
        self.own = np.s_[box.start[2]:box.end[2]]
        self.area = abs(float(np.linalg.det(box.cell[:2, :2])))
        self.spacing = abs(box.cell[2, 2]) * np.diff(electrolyte.heights)[0]
        self.usual_elastance = 1 / (USUAL_CAPACITANCE * self.area)
        density = self._in_electrolyte(valence)
        self.permittivity = electrolyte.permittivity + (
            tuning.susceptibility * density / (density + tuning.dense))
        counter = np.interp(self.heights, electrolyte.heights,
                            electrolyte.counter_charge)
        # The density of one counter charge, in this rank's planes
        self.counter_charge = counter[self.own] / (
            counter.sum() * box.size[:2].prod() * layout.dv)

    def sums(self, grid: Array) -> Array:
        """The electrons in each plane of the density's grid."""
        sums = np.zeros(len(self.heights))
        sums[self.own] = grid.sum(axis=(0, 1)) * self.layout.dv
        return self.layout.space.total(sums)

    def _in_electrolyte(self, grid: Array) -> Array:
        """The mean of a positive density in each of its planes."""
        slab = self.layout.dv * self.layout.geometry.box.size[:2].prod()
        return np.asarray(np.interp(self.electrolyte.heights, self.heights,
                                    np.maximum(self.sums(grid), 0.0) / slab))

    def capacitor(self, shape: Array, states: float) -> tuple[Array, float]:
        """The potential's drop on the density's grid, and the elastance."""
        filled = self._in_electrolyte(shape)
        drop = self.layout.space.agree(potential_drop(
            self.permittivity, filled / filled.sum(), self.electrolyte.counter_charge,
            states, self.spacing / self.area))
        return np.interp(self.heights, self.electrolyte.heights, drop), float(drop[-1])
