"""Wrap the next call of one method of one GPAW object. Its class stays as it is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

# It gets the method and then the call's arguments, and must call the method.
Wrapper = Callable[..., Any]


class _Interception:
    """A stand-in for a method, in the object's dictionary until it is called."""

    def __init__(self, owner: Any, method: str) -> None:
        self.owner, self.method = owner, method
        self.displaced = vars(owner).get(method)  # the user may have wrapped it too
        self.wrappers: dict[str, Wrapper] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        delattr(self.owner, self.method)
        if self.displaced is not None:
            setattr(self.owner, self.method, self.displaced)
        call = getattr(self.owner, self.method)
        for wrapper in self.wrappers.values():
            call = partial(wrapper, call)
        return call(*arguments, **keywords)


def intercept_once(owner: Any, method: str, purpose: str, wrapper: Wrapper) -> None:
    """Wrappers for different purposes stack. A second one for a purpose replaces it."""
    if not isinstance(getattr(owner, method), _Interception):
        setattr(owner, method, _Interception(owner, method))
    getattr(owner, method).wrappers[purpose] = wrapper


def withdraw(owner: Any, method: str, purpose: str) -> None:
    """Take back the wrapper for this purpose, if it is still waiting."""
    if isinstance(waiting := getattr(owner, method), _Interception):
        waiting.wrappers.pop(purpose, None)


@contextmanager
def replaced(owner: Any, method: str, stand_in: Callable[..., Any]) -> Iterator[None]:
    """Within the block, unless the user has replaced that method already."""
    vars(owner).setdefault(method, stand_in)
    try:
        yield
    finally:
        if vars(owner)[method] is stand_in:
            delattr(owner, method)
