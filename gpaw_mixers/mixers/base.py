"""The settings that all mixers share."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from gpaw_mixers.adapter.interface import Interface
from gpaw_mixers.adapter.runtime import Runtime
from gpaw_mixers.core import storage
from gpaw_mixers.core.history import History
from gpaw_mixers.core.memory import require_memory
from gpaw_mixers.core.method import Method
from gpaw_mixers.core.settings import (
    Settings,
    count,
    number,
    one_of,
    optional,
    positive,
    setting,
)
from gpaw_mixers.core.space import Array, Space
from gpaw_mixers.mixers import preconditioners
from gpaw_mixers.mixers.preconditioners import Preconditioner

SPIN_MODES = ('transform', 'together', 'separate', 'channels', 'sum', 'sum2')


@dataclass(frozen=True, repr=False)
class Mixer(Settings, Interface):
    """The base of all mixers. A subclass adds settings and ``method``.

    A mixer is immutable, so that any number of calculators can share it.
    """

    history: int = setting(10, count)
    _: KW_ONLY
    preconditioner: Preconditioner | None = setting(
        None, optional(preconditioners.preconditioner))
    metric: str = setting('long-wave', one_of('long-wave', 'plain'))
    metric_weight: float = setting(20.0, number(1.0, closed=True))
    spin: str = setting('transform', one_of(*SPIN_MODES))
    charge_weight: float = setting(1.0, positive)
    magnetic_weight: float = setting(1.0, positive)
    magnetic_step: float | None = setting(None, optional(positive))
    magnetic_history: int | None = setting(None, optional(count))
    quantity: str = setting('density', one_of('density', 'potential'))
    xc_step: float | None = setting(None, optional(positive))

    _vectors_per_step: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        conflicts = {
            "magnetic_history needs spin='separate'":
                self.magnetic_history and self.spin != 'separate',
            "xc_step needs quantity='potential'":
                self.xc_step and self.quantity != 'potential',
            "quantity='potential' needs spin='transform'":
                self.quantity == 'potential' and self.spin != 'transform',
            'charge_weight, magnetic_weight and magnetic_step need '
            "spin='transform' or spin='separate'":
                self.spin not in ('transform', 'separate') and (
                    self.magnetic_step or self.charge_weight != 1
                    or self.magnetic_weight != 1)}
        for message, conflict in conflicts.items():
            if conflict:
                raise ValueError(f'{type(self).__name__}: {message}')

    def method(self, history: History) -> Method:
        """Return the update for one run, working on an empty history."""
        raise NotImplementedError

    def to_json(self) -> str:
        """All settings as versioned JSON, for ``from_json``."""
        return storage.encode('mixer', _as_call(self))

    @property
    def _plain_step(self) -> float:
        """The step that ``magnetic_step`` and ``xc_step`` stand in for."""
        return float(self.beta)

    def _weights_and_steps(self, magnetic: Array) -> tuple[Array, Array]:
        """Each entry's weight in the metric, and its step over the plain one."""
        ratio = (self.magnetic_step or self._plain_step) / self._plain_step
        return (np.where(magnetic, self.magnetic_weight, self.charge_weight),
                np.where(magnetic, ratio, 1.0))

    @property
    def _extrapolates(self) -> bool:
        return False

    @property
    def _description(self) -> str:
        lines = [f'gpaw-mixers: {self!r}',
                 *(f'{name}: {value}' for name, value in self._values().items()
                   if value is not None)]
        return '\n  '.join(lines)

    def _require_memory(self, space: Space) -> None:
        blocks = 3 if self.quantity == 'potential' else 1
        require_memory(space, max(self.history, self.magnetic_history or 0),
                       blocks * self._vectors_per_step)

    def _start(self, space: Space, history: int | None = None) -> Method:
        return self.method(History(space, history or self.history))

    def _runtime(self) -> Runtime:
        return Runtime(self)


def _as_call(settings: Settings) -> dict[str, Any]:
    return {'class': type(settings).__name__, 'settings': {
        name: _as_call(value) if isinstance(value, Settings) else value
        for name, value in settings._values().items()}}
