"""An electrode at a set potential, as the mixer sees it. Units are atomic."""

from collections.abc import Callable
from dataclasses import dataclass

from gpaw_mixers.linalg.space import Array


@dataclass(frozen=True)
class Electrolyte:
    """The means over planes, at these heights in units of the cell."""

    heights: Array
    permittivity: Array  # a geometric mean
    counter_charge: Array  # it adds up to one


@dataclass(frozen=True)
class Electrode:
    """The potentiostat at one moment. More electrons lower the potential."""

    excess: float     # electrons
    potential: float  # of the last eigensolve: the vacuum level less the Fermi level
    target: float
    tolerance: float
    longest_step: float  # of the potential
    elastance: float | None  # -d potential / d excess, if the potentiostat knows it
    smearing: float
    keeps_charge: bool  # it must stay, unless the potential is out of tolerance
    may_steer: bool     # not once the host's own loop has taken over
    iterations_left: float  # as a share of the run's limit
    electrolyte: Callable[[], Electrolyte]
    # They take the excess for the next potential, and a better elastance.
    set_excess: Callable[[float], None]
    set_elastance: Callable[[float | None], None]
