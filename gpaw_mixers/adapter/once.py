"""Step into one call of one GPAW object. Its class stays as it is."""

from collections.abc import Callable
from functools import partial
from typing import Any


def intercept_once(owner: Any, method: str, around: Callable[[Any], Any]) -> None:
    """``around`` gets the next call, with its arguments bound, and must make it."""
    def intercepted(*args: Any, **kwargs: Any) -> Any:
        delattr(owner, method)
        return around(partial(getattr(owner, method), *args, **kwargs))

    setattr(owner, method, intercepted)
