"""Find the GPAW functions that have called us.

GPAW tells its parameters nothing of the calculation that they join. Only the door, the
disguises and the legacy calculator need this.
"""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

from ase import Atoms

from gpaw_mixers.system.marks import unmark


def gpaw_frames() -> Iterator[FrameType]:
    """Innermost first."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if frame.f_globals.get('__name__', '').startswith('gpaw.'):
            yield frame
        frame = frame.f_back


def called_by(function: str) -> bool:
    return any(frame.f_code.co_name == function for frame in gpaw_frames())


def calling_object(*attributes: str) -> Any:
    """The innermost of the callers' objects that has these attributes, or None."""
    owners = (frame.f_locals.get('self') for frame in gpaw_frames())
    return next((owner for owner in owners
                 if getattr(owner, '__dict__', {}).keys() >= set(attributes)), None)


def callers_variables(kind: type) -> Iterator[Any]:
    """Those of this class, innermost first."""
    return (value for frame in gpaw_frames() for value in list(frame.f_locals.values())
            if isinstance(value, kind))


def unmark_callers_atoms() -> None:
    for atoms in callers_variables(Atoms):
        unmark(atoms)
