"""The eigensolver that users pass."""

from typing import Any

from gpaw_mixers.mixers.gpaw_eigensolver import EigensolverInterface
from gpaw_mixers.support.settings import checked, flag


class Adaptive(EigensolverInterface):
    """An eigensolver whose effort follows the density's residual, band by band.

    It has nothing to tune, and works with any mixer. Where it cannot serve, GPAW's
    default takes over and the log says so. Any number of calculators can share one.

    Args:
        stand_ins: False leaves the potential, the start and the forces to GPAW.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Auto(), eigensolver=Adaptive(), txt=None)
    """

    def __init__(self, *, stand_ins: bool = True) -> None:
        self.__dict__['stand_ins'] = checked('Adaptive', 'stand_ins', stand_ins, flag)

    def __repr__(self) -> str:
        return 'Adaptive()' if self.stand_ins else 'Adaptive(stand_ins=False)'

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and other.stand_ins == self.stand_ins

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(type(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), {'stand_ins': self.stand_ins}

    def __setitem__(self, key: str, value: Any) -> None:
        raise TypeError('Adaptive is immutable: make a new one')

    __setattr__ = __setitem__
