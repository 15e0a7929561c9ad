"""The private parts of the new calculator's wave functions."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from gpaw_mixers.adapter.hooks.callers import called_by, calling_object
from gpaw_mixers.adapter.hooks.intercept import intercept_once, replaced
from gpaw_mixers.linalg.space import Array


def set_projections(wfs: Any, projections: Any) -> None:
    """With projections the states count as orthonormal; None has GPAW redo both."""
    wfs._P_ani, wfs.orthonormalized = projections, projections is not None


def forget_projections(wfs: Any) -> None:
    """In lcao mode."""
    wfs._P_ani = None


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


def square_in_next_density(density: Any, add: Callable[..., None],
                           is_loose: bool) -> None:
    """In the loop's next density, ``add(wfs, weights, out)`` stands for abs_square."""
    def update(call: Any, ibzwfs: Any, **keywords: Any) -> None:
        # A run that has stopped meanwhile leaves the next density to another caller.
        with ExitStack() as stack:
            for wfs in ibzwfs if is_loose or called_by('iterate') else ():
                stack.enter_context(replaced(wfs.psit_nX, 'abs_square',
                                             partial(add, wfs)))
            call(ibzwfs, **keywords)

    intercept_once(density, 'update', 'single precision', update)
