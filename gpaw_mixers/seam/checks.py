"""A stand-in runs once it has been shown equal to the part that this process has.

Our tests have shown that for an unchanged GPAW. With any other, a calculator's first
real call of each stand-in runs beside GPAW's own, which gives the result. One that
differs, or fails, hands over for good, and the log says why.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ClassVar, TypeVar

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.extending import Extension, extend, gpaws_class, overrides
from gpaw_mixers.seam.source import is_foreign
from gpaw_mixers.seam.types import MPIComm

ROUNDING = 1e-9  # atomic units, or relative to a larger result
# A smaller result shows nothing, as the forces of a perfect crystal do not.
TELLING = 1e5 * ROUNDING
CHANGED = 'we have no stand-in for a changed {}'
FAILS = 'ours fails in this GPAW, with {!r}'

Method = TypeVar('Method', bound=Callable[..., Any])


def _joined(arrays: Iterable[Any]) -> Array:
    return np.concatenate([[], *(
        np.ravel(each.data if hasattr(each, 'dims') else each)
        for each in arrays if each is not None)])


def _largest(values: Array, ranks: MPIComm | None) -> float:
    own = float(np.nan_to_num(abs(values), nan=np.inf).max(initial=0.0))
    return own if ranks is None else float(ranks.max_scalar(own))


@dataclass
class Checks:
    """The decisions for one calculation. ``verdicts`` outlive a change of its cell."""

    log: Callable[[str], None] = print
    is_tested: bool = False
    obstacle: str = ''  # what rules out all stand-ins
    verdicts: dict[Any, str] = field(default_factory=dict)  # why not, or ''
    said: set[str] = field(default_factory=set)

    def hand_over(self, part: str, reason: str) -> None:
        if part not in self.said:
            self.said.add(part)
            self.log(f'(gpaw-mixers) GPAW does its own {part}: {reason}')

    @contextmanager
    def trying(self, part: str) -> Iterator[None]:
        """For work that shapes no result. A GPAW that it fails in does that part."""
        try:
            yield
        except Exception as failure:
            if self.is_tested:
                raise
            self.hand_over(part, FAILS.format(failure))

    def knows(self, part: str, owner: Any, classes: str, *methods: str) -> bool:
        """Whether it is of one of these classes of GPAW's, with GPAW's methods."""
        kind = gpaws_class(type(owner))
        reasons = [f'we have no stand-in for {kind.__name__}'] * (
            kind.__name__ not in classes.split() or is_foreign(kind))
        for method in methods:
            name = f'{kind.__name__}.{method}'
            if not hasattr(kind, method):
                reasons.append(f'this GPAW has no {name}')
            elif is_foreign(vars(owner).get(method) or getattr(kind, method)):
                reasons.append(CHANGED.format(name))
        if reasons and not self.obstacle:
            self.hand_over(part, reasons[0])
        return not (reasons or self.obstacle)

    def install(self, owner: Any, stand_in: 'type[StandIn]', **data: Any) -> bool:
        if isinstance(owner, stand_in):  # it has outlived a loop
            owner.checks = self
        elif self.knows(stand_in.part, owner, stand_in.serves, *overrides(stand_in)):
            extend(owner, stand_in, checks=self, **data)
        return isinstance(owner, stand_in)

    def fault(self, key: Any, both: Callable[[], tuple[Array, Array]],
              ranks: MPIComm | None, rounding: float = ROUNDING) -> str:
        """Why ours may not run, or ''. ``both`` gives our numbers and GPAW's."""
        if not self.is_tested and key not in self.verdicts:
            try:
                ours, theirs = both()
                size, error = _largest(theirs, ranks), _largest(ours - theirs, ranks)
            except Exception as failure:  # a new GPAW may have changed anything
                self.verdicts[key] = FAILS.format(failure)
            else:
                if error > rounding * max(size, 1.0):
                    self.verdicts[key] = f"ours differs from this GPAW's by {error:.0e}"
                elif size > TELLING:
                    self.verdicts[key] = ''
        return self.verdicts.get(key, '')


class StandIn(Extension):
    """An extension whose ``checked`` overrides give GPAW's results by other means."""

    part: ClassVar[str]    # its name in the log
    serves: ClassVar[str]  # the names of the classes that it was tested against
    checks: Checks
    role: str = ''  # objects with different roles are compared each

    def ranks(self) -> MPIComm | None:
        """Those that call it together, and so must decide alike."""
        return None


def checked(writes: Callable[..., list[Array]] = lambda *_, **__: [],
            view: Callable[..., Any] = lambda self, result, *_, **__: result,
            of: str = '', work: str = 'together') -> Callable[[Method], Method]:
    """``writes`` gets a call's arguments, and returns the arrays that it changes.

    ``view`` gets the object, a result and the arguments, and returns what must agree.
    GPAW's method has the same name, unless ``of`` gives it. The ranks ``work``
    'together', 'alone', or on 'shares' of which only the sum must agree.
    """
    def decorate(method: Method) -> Any:
        @wraps(method)
        def either(self: StandIn, *arguments: Any, **keywords: Any) -> Any:
            gpaws = getattr(gpaws_class(type(self)), of or method.__name__)
            ours, theirs = (partial(each, self, *arguments, **keywords)
                            for each in (method, gpaws))
            checks, results = self.checks, []
            ranks = None if work == 'alone' else self.ranks()

            def both() -> tuple[Array, Array]:
                arrays = writes(self, *arguments, **keywords)
                before = [array.copy() for array in arrays]

                def seen(result: Any) -> Array:
                    numbers = _joined([view(self, result, *arguments, **keywords),
                                       *map(np.subtract, arrays, before)])
                    if work == 'shares' and ranks is not None:
                        ranks.sum(numbers)
                    return numbers

                try:
                    mine = seen(ours())
                finally:
                    for array, old in zip(arrays, before, strict=True):
                        array[...] = old
                results.append(theirs())
                return mine, seen(results[0])

            if checks.obstacle:
                return theirs()
            if reason := (CHANGED.format(gpaws.__qualname__) if is_foreign(gpaws) else
                          checks.fault((method.__qualname__, self.role), both, ranks)):
                checks.hand_over(self.part, reason)
            return results[0] if results else theirs() if reason else ours()

        return either

    return decorate
