"""Mix a subclass of ours into one of GPAW's objects. No class of GPAW's changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast


class Unknown(RuntimeError):
    """The error for a name that this GPAW lacks."""

    def __init__(self, name: str) -> None:
        super().__init__(f'gpaw-mixers: this GPAW has no {name}, which we rely on. We '
                         'are tested with GPAW 25.7, 26.7 and 26.11.')
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return Unknown, (self.name,)


class Extension:
    """The base of our subclasses. They mark each override, and annotate their data.

    A copy, a pickle or a new instance of an extended object is GPAW's plain one.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        return gpaws_class(cls)(*arguments, **keywords)

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain: Any = object.__new__(gpaws_class(type(self)))
        ours = {name for kind in type(self).__mro__ if issubclass(kind, Extension)
                for name in kind.__annotations__}
        vars(plain).update(each for each in vars(self).items() if each[0] not in ours)
        return plain.__reduce_ex__(1)  # later protocols insist on the same class


Extended = TypeVar('Extended', bound=Extension)


def gpaws_class(kind: type) -> Any:
    order = kind.__mro__
    return order[order.index(Extension) + 1] if Extension in order else kind


def overrides(extension: type) -> list[str]:
    return [name for name, value in vars(extension).items()
            if getattr(value, '__override__', False)]


def require(owner: Any, *names: str) -> None:
    """For the names whose loss would pass in silence."""
    for name in names:
        if not hasattr(owner, name):
            raise Unknown(f'{getattr(owner, "__name__", type(owner).__name__)}.{name}')


def assign(owner: Any, **values: Any) -> None:
    """Set attributes that GPAW must still have."""
    require(owner, *values)
    vars(owner).update(values)


@cache
def _mixed(extension: type, kind: type) -> type:
    require(kind, *overrides(extension))
    own = {'__module__': kind.__module__}
    # Python changes an object's class only if the first base has the same layout.
    first = type(kind.__name__, (kind,), own)
    ours = [each for each in extension.__mro__ if not issubclass(kind, each)]
    return type(kind.__name__, (first, *ours, kind), own)


def extend(owner: Any, extension: type[Extended], **data: Any) -> Extended:
    """For good. A second call only sets the data."""
    if not isinstance(owner, extension):
        owner.__class__ = _mixed(cast(type, extension), owner.__class__)
    vars(owner).update(data)
    return owner


@contextmanager
def extended(owner: Any, extension: type[Extension], **data: Any) -> Iterator[None]:
    """Within the block."""
    kind = type(owner)
    extend(owner, extension, **data)
    try:
        yield
    finally:
        owner.__class__ = kind
        for name in data:
            delattr(owner, name)


@contextmanager
def changed(owner: Any, **settings: Any) -> Iterator[None]:
    """Set those of these attributes that the object has, within the block."""
    present = [name for name in settings if hasattr(owner, name)]
    own = {name: vars(owner)[name] for name in present if name in vars(owner)}
    vars(owner).update({name: settings[name] for name in present})
    try:
        yield
    finally:
        for name in present:
            vars(owner).pop(name, None)
        vars(owner).update(own)
