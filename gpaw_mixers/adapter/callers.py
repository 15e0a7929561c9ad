"""What GPAW's own functions know when they call us."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array

# Hartree. With a fixed moment, a full or empty spin has an infinite Fermi level.
FARTHEST_LEVEL = 100.0


def gpaw_callers() -> Iterator[dict[str, Any]]:
    """The variables of the GPAW functions that led here, innermost first.

    GPAW hands a mixer the density alone. Reading its callers' variables
    gives the wave functions, the eigensolver's error and the Poisson solver
    without changing anything in GPAW, and without a line from the user.
    """
    return (frame.f_locals for frame in _gpaw_frames(sys._getframe(1)))


def _gpaw_frames(frame: Any) -> Iterator[Any]:
    while frame is not None:
        if frame.f_globals.get('__name__', '').startswith('gpaw.'):
            yield frame
        frame = frame.f_back


def called_by(function: str) -> bool:
    return any(frame.f_code.co_name == function
               for frame in _gpaw_frames(sys._getframe(1)))


def calling_object(*attributes: str) -> Any:
    """The innermost of the callers' objects that has these attributes, or None."""
    owners = (variables.get('self') for variables in gpaw_callers())
    return next((owner for owner in owners
                 if getattr(owner, '__dict__', {}).keys() >= set(attributes)), None)


def recording_calculator() -> Any:
    """The new calculator whose parameters ASE is asking for, or None."""
    owners = (frame.f_locals.get('self') for frame in _gpaw_frames(sys._getframe(1))
              if frame.f_code.co_name == 'todict')
    return next((owner for owner in owners if hasattr(type(owner), 'iconverge')), None)


def relative_levels(energies: Array, fermi_levels: Array, spin: int) -> Array:
    level = fermi_levels[spin if len(fermi_levels) > 1 else 0]
    return np.asarray(energies - np.clip(level, -FARTHEST_LEVEL, FARTHEST_LEVEL))


def unrecognised(detail: str) -> RuntimeError:
    import gpaw

    return RuntimeError(
        f'gpaw-mixers does not recognise the mixer interface of GPAW '
        f'{gpaw.__version__}: {detail}. It supports GPAW 25.7, 26.7 and 26.11.')
