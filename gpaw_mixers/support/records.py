"""Rebuild dataclasses from JSON, checking every value against its type."""

import dataclasses
import types
import typing
from typing import Any


def rebuild(kind: Any, value: Any, name: str = 'the content') -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # always X | None
        return None if value is None else rebuild(arguments[0], value, name)
    if origin is list and isinstance(value, list):
        return [rebuild(arguments[0], item, name) for item in value]
    if dataclasses.is_dataclass(kind) and isinstance(value, dict):
        hints = typing.get_type_hints(kind)
        for key in value.keys() - hints.keys():
            raise ValueError(f'{key!r} is no known field')
        return typing.cast(Any, kind)(**{
            key: rebuild(hints[key], item, key) for key, item in value.items()})
    if type(value) is (origin or kind) or kind is float and type(value) is int:
        return value
    raise ValueError(f'{name} cannot be {str(value)[:40]!r}')
