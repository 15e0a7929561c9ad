"""The diagonalisation of lcao mode on one rank, for the wanted bands alone."""

from typing import Any

from gpaw_mixers.adapter.hooks.wave_functions import forget_projections
from gpaw_mixers.stand_ins.lowest import lowest_levels

# With a larger share of the orbitals as bands, it is as fast to find all vectors.
MOST_BANDS = 0.4


def diagonalise(solver: Any, wfs: Any, weight_n: Any, matrix_calculator: Any) -> None:
    """As the ``iterate1`` of GPAW's solver. Several ranks keep its ScaLAPACK."""
    from gpaw.core.matrix import MatrixWithNoData

    bands, orbitals = wfs.C_nM.shape
    if wfs.domain_band_comm.size > 1 or bands > MOST_BANDS * orbitals:
        return solver.__class__.iterate1(solver, wfs, weight_n, matrix_calculator)
    if isinstance(wfs.C_nM, MatrixWithNoData):
        wfs.C_nM = wfs.C_nM.create()
    wfs.eig_n, wfs.C_nM.data[:] = lowest_levels(
        matrix_calculator.calculate_matrix(wfs).data, wfs.L_MM.data, bands)
    return forget_projections(wfs)
