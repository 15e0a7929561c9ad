"""The eigensolver that users pass."""

from typing import Any

from gpaw_mixers.adapter.eigensolver.interface import EigensolverInterface


class Adaptive(EigensolverInterface):
    """An eigensolver whose effort follows the density's residual, band by band.

    It has nothing to tune, and works with any mixer. Where it cannot serve, GPAW's
    default takes over and the log says so. Any number of calculators can share one.

    Examples:
        >>> calc = GPAW(mode='pw', mixer=Auto(), eigensolver=Adaptive(), txt=None)
    """

    def __init__(self) -> None:
        """It takes no settings."""

    def __repr__(self) -> str:
        return 'Adaptive()'

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(type(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def __setitem__(self, key: str, value: Any) -> None:
        raise TypeError('Adaptive() has no settings')
