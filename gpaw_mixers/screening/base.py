"""The step P f, where P models the inverse dielectric operator 1 / (1 - chi K)."""

from collections.abc import Callable

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.system.host import Host

# Tells the user, once a run, of a part that is not doing its work
Report = Callable[[str], None]


class Screening:
    """A model for one SCF run."""

    def update(self, host: Host, output: Array, residual: float) -> None:
        """Follow the run; ``residual`` is in electrons per electron."""

    def release(self) -> None:
        """The step is taken: free the arrays that only it needed."""

    def fade(self) -> None:
        """The step overshot: lengthen the next ones less along soft modes."""

    def apply(self, rows: Array, scales: Array) -> Array:
        """Screen a residual. ``scales`` multiplies each row's own part of it."""
        raise NotImplementedError
