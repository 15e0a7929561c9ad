"""The private parts of the new calculator's wave functions."""

from collections.abc import Callable
from typing import Any

from gpaw_mixers.adapter.hooks.callers import calling_object
from gpaw_mixers.linalg.space import Array


def set_projections(wfs: Any, projections: Any) -> None:
    """With projections the states count as orthonormal; None has GPAW redo both."""
    wfs._P_ani, wfs.orthonormalized = projections, projections is not None


def swap_occupations(ibzwfs: Any, occupations: list[Array]) -> list[Array]:
    """Give this rank's k-points other occupations, and return those they had."""
    old = [wfs._occ_n for wfs in ibzwfs]
    for wfs, occ_n in zip(ibzwfs, occupations, strict=True):
        wfs._occ_n = occ_n
    return old


def expansion_of(functions: Any) -> Any:
    """Atom-centred functions as GPAW has put them on its grid or its plane waves."""
    functions._lazy_init()  # a restart file brings the projections alone
    return functions._lfc


def replace_move(ibzwfs: Any, move: Callable[[Any, Array], None]) -> None:
    """When atoms move, ``move`` gets each k-point and the new scaled positions."""
    ibzwfs.move_wave_functions = lambda old, new, *others: move(
        calling_object('psit_nX', 'spin'), new)
