"""A mixer's settings, in the form that an SCF run uses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpaw_mixers.linalg.history import History
from gpaw_mixers.linalg.memory import require_memory
from gpaw_mixers.linalg.space import Array, Space
from gpaw_mixers.methods.base import Method
from gpaw_mixers.mixing.tuning import MixerTuning
from gpaw_mixers.screening.base import Report, Screening
from gpaw_mixers.screening.tuning import ScreeningTuning
from gpaw_mixers.system.layout import Layout


@dataclass(frozen=True)
class Plan:
    """The frozen settings of a mixer's runs."""

    name: str         # the call that makes the mixer
    description: str  # for a log
    method: Callable[[History], Method]
    tuning: MixerTuning
    history: int
    magnetic_history: int
    vectors_per_pair: int  # of the history
    screening: Callable[[Layout, Report, ScreeningTuning], Screening] | None
    metric_weight: float | None  # None for the plain metric
    spin: str
    quantity: str
    charge_weight: float
    magnetic_weight: float
    magnetic_scale: float  # the magnetisation's step over the plain one
    xc_scale: float
    extrapolates: bool = False
    limits_noise: bool = False
    guarded: bool = False  # Auto's safeguard: positivity, the order, and rescues
    # Auto also mixes what a functional takes from the orbitals: the open shells, tau
    # and exact exchange, whose holes it unshares.
    follows_orbitals: bool = False
    steers_charge: bool = False  # of an electrode at a set potential

    def start(self, space: Space, magnetic: bool = False) -> Method:
        return self.method(
            History(space, self.magnetic_history if magnetic else self.history))

    def weights_and_scales(self, magnetic: Array) -> tuple[Array, Array]:
        """Each entry's weight in the metric, and its step over the plain one."""
        return (np.where(magnetic, self.magnetic_weight, self.charge_weight),
                np.where(magnetic, self.magnetic_scale, 1.0))

    def require_memory(self, space: Space) -> None:
        blocks = 3 if self.quantity == 'potential' else 1
        require_memory(space, max(self.history, self.magnetic_history),
                       blocks * self.vectors_per_pair)
