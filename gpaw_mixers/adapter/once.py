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


def around_first_potential(builder: Any,
                           around: Callable[[Any, Any, Any], Any]) -> None:
    """``around`` gets the potential's calculator, the first density and the call."""
    def created(create: Any) -> Any:
        pot_calc = create()
        intercept_once(pot_calc, 'calculate',
                       lambda calculate: around(pot_calc, calculate.args[0], calculate))
        return pot_calc

    intercept_once(builder, 'create_potential_calculator', created)
