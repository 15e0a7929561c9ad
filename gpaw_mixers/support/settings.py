"""Immutable, checked settings that print as the call that makes them."""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


class NotAllowed(Exception):
    """A check's refusal, with what it would have allowed."""


Check = Callable[[Any], Any]


def number(low: float = 0.0, high: float = math.inf,
           closed: bool = False) -> Check:
    """Allow finite numbers above low (from low, if closed) up to high."""
    def check(value: Any) -> float:
        if isinstance(value, Real) and not isinstance(value, bool):
            x = float(value)
            if math.isfinite(x) and (low < x <= high or closed and x == low):
                return x
        raise NotAllowed(f'a finite number {">=" if closed else ">"} {low:g}'
                         + (f' and <= {high:g}' if high < math.inf else ''))
    return check


positive = number()


def integer(low: int, high: float = math.inf) -> Check:
    def check(value: Any) -> int:
        if (isinstance(value, Integral) and not isinstance(value, bool)
                and low <= int(value) <= high):
            return int(value)
        raise NotAllowed(f'an integer >= {low}' + f' and <= {high}' * (high < math.inf))
    return check


count, whole = integer(1), integer(0)


def flag(value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise NotAllowed('True or False')


def one_of(*options: str | int) -> Check:
    def check(value: Any) -> str | int:
        if (isinstance(value, str | Integral) and not isinstance(value, bool)
                and value in options):
            return options[options.index(value)]
        raise NotAllowed('one of ' + ', '.join(map(repr, options)))
    return check


def optional(inner: Check) -> Check:
    def check(value: Any) -> Any:
        try:
            return None if value is None else inner(value)
        except NotAllowed as allowed:
            raise NotAllowed(f'None or {allowed}') from None
    return check


def checked(owner: str, name: str, value: Any, check: Check) -> Any:
    try:
        return check(value)
    except NotAllowed as allowed:
        raise ValueError(
            f'{owner}: {name} must be {allowed}, not {value!r}') from None


def setting(default: Any, check: Check) -> Any:
    """Declare a field of a ``Settings`` dataclass."""
    return dataclasses.field(default=default, metadata={'check': check})


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Word the message for a name that is not among the known ones."""
    known = list(known)
    close = difflib.get_close_matches(name, known, n=1)
    hint = f' (did you mean {close[0]!r}?)' if close else ''
    return (f'unknown {kind} {name!r}{hint}; '
            f'allowed: {", ".join(known) or "none"}')


@dataclasses.dataclass(frozen=True, repr=False)
class Settings:
    """The base of frozen dataclasses whose fields come from ``setting``."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        names = [field.name for field in cls._fields()]
        for name in kwargs:
            if name not in names:
                raise TypeError(
                    f'{cls.__name__}: {unknown("setting", name, names)}')
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self._fields():
            if 'check' in field.metadata:
                object.__setattr__(self, field.name, checked(
                    type(self).__name__, field.name,
                    getattr(self, field.name), field.metadata['check']))

    @classmethod
    def _fields(cls) -> list[dataclasses.Field[Any]]:
        return sorted(dataclasses.fields(cls), key=lambda f: bool(f.kw_only))

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name)
                for field in self._fields()}

    def __repr__(self) -> str:
        shown = [f'{field.name}={value!r}' for field in self._fields()
                 if (value := getattr(self, field.name)) != field.default
                 or not field.kw_only]
        return f'{type(self).__name__}({", ".join(shown)})'
