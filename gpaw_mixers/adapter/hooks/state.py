"""All that our mixer and our eigensolver share. GPAW's own objects carry it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from gpaw_mixers.eigen.stages import Event
from gpaw_mixers.linalg.space import Array

ATTRIBUTE = 'gpaw_mixers'  # the only one that we add to a builder, loop or calculator


@dataclass
class Outcome:
    """What is known of a loop's last run, during it and afterwards."""

    maxiter: int | None = None     # a run may have its own
    converged: bool | None = None  # None while it runs, or if it was interrupted
    unmet: list[str] | None = None  # the criteria, in the last iteration
    # Hartree^2: the eigensolver's errors at a fixed density, which calls no mixer
    errors: list[float] = field(default_factory=list)
    collapsed: bool = False  # see ``Record``
    blown_up: bool = False   # the same


@dataclass(frozen=True)
class Hold:
    """What a relaxation wants of an iteration after which it may leave the run."""

    is_loose: bool = False      # a run before it has looked for missed levels
    needs_energy: bool = False  # a line search compares it, to 1e-6 eV near the end


class LoopState:
    """The state of one SCF loop, which outlives its runs."""

    def __init__(self, event: Event = Event.RESUMED) -> None:
        self.event = event
        self.may_share_holes = event is not Event.RESUMED  # see ``exchange.holes``
        self.ground_energy: float | None = None  # eV, of the last run that nothing held
        self.outcome = Outcome()
        # Our mixer's way to end a run with a verdict, given the sign of the blow-up
        self.blow_up: Callable[[str], NoReturn] | None = None
        self.clear_messages()

    def clear_messages(self) -> None:
        # Those that the mixer gave its last outputs, the newest last
        self.weights: Array | None = None
        # Hartree^2: the states' error for the exchange that they were given. GPAW is
        # told more, but a change of that operator is part of the map, and no noise.
        self.eigensolver_noise: float | None = None
        # For GPAW's wave functions, what ``Host.orbitals`` returns
        self.orbitals: Callable[[Any], Array] | None = None


def state_of(owner: Any, new: LoopState | None = None) -> LoopState:
    """If the owner has none, it keeps the ``new`` one."""
    if new is not None:
        vars(owner).setdefault(ATTRIBUTE, new)
    return vars(owner).get(ATTRIBUTE) or LoopState()


def kept_with(owner: Any) -> dict[Any, Any]:
    """A store that lives as long as this object of GPAW's, which has no loop state."""
    store: dict[Any, Any] = vars(owner).setdefault(ATTRIBUTE, {})
    return store
