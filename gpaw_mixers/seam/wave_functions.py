"""The private parts of the new calculator's wave functions."""

from typing import Any

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.extending import assign
from gpaw_mixers.seam.types import (AtomArrays, IBZWaveFunctions, PWFDWaveFunctions,
                                    UGArray)


def set_projections(wfs: PWFDWaveFunctions, projections: AtomArrays | None) -> None:
    """With projections the states count as orthonormal; None has GPAW redo both."""
    assign(wfs, _P_ani=projections, orthonormalized=projections is not None)


def swap_occupations(ibzwfs: IBZWaveFunctions, occupations: list[Array]) -> list[Array]:
    """Give this rank's k-points other occupations, and return those they had."""
    old = [wfs._occ_n for wfs in ibzwfs]
    for wfs, occ_n in zip(ibzwfs, occupations, strict=True):
        wfs._occ_n = occ_n
    return old


def fill_density(ibzwfs: IBZWaveFunctions, nt_sR: UGArray, D_asii: AtomArrays) -> None:
    """Of zeroed arrays. GPAW has renamed this method."""
    (getattr(ibzwfs, 'add_to_density', None) or ibzwfs.calculate_density)(nt_sR, D_asii)


def expansion_of(functions: Any) -> Any:
    """Atom-centred functions as GPAW has put them on its grid or its plane waves."""
    functions._lazy_init()  # a restart file brings the projections alone
    return functions._lfc
