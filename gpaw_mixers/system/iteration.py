"""One iteration of the mixer, as it passes through the step and what wraps that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.methods.base import Hints
from gpaw_mixers.system.host import Host
from gpaw_mixers.system.record import Step


@dataclass(kw_only=True)
class Iteration:
    """An input, and what came of it. A wrapper may change any of this on the way in."""

    host: Host
    input: Array
    output: Array
    residual: Array
    error: float      # electrons: its size, which the calculation is told
    magnetic: float   # the same for its magnetic part
    electrons: float
    energy: float     # hartree: that which falls in the run
    step: Step        # its entry in the record
    hints: Hints
    # It returns the screening for a new history, given the plan's.
    screening: Callable[[Any], Any] = lambda screening: screening
    has_electrode: bool = False

    @property
    def per_electron(self) -> float:
        return self.error / self.electrons

    def must_go_on(self) -> None:
        """Keep the error above the criterion, if the density has one."""
        seen = self.host.observation
        if seen.tolerance and seen.tolerance < math.inf:
            self.error = max(self.error, 2 * seen.tolerance * seen.nominal_electrons)


class Stepper(Protocol):
    """The maker of the next input. A wrapper is one that calls another."""

    def __call__(self, now: Iteration) -> Array: ...

    def forget(self) -> None:
        """The run now heads for another state than its history does."""
