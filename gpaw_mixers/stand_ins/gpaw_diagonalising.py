"""The diagonalisation of lcao mode on one rank, for the wanted bands alone."""

from types import SimpleNamespace
from typing import Any

from gpaw_mixers.seam.checks import StandIn, checked
from gpaw_mixers.seam.extending import assign
from gpaw_mixers.seam.types import LCAOEigensolver, LCAOWaveFunctions, override
from gpaw_mixers.stand_ins.lowest import lowest_levels

# With a larger share of the orbitals as bands, it is as fast to find all vectors.
MOST_BANDS = 0.4


class LowestBands(StandIn, LCAOEigensolver):
    """The eigensolver of lcao mode. Several ranks keep GPAW's ScaLAPACK."""

    part, serves = 'diagonalisation', 'LCAOEigensolver'

    @override
    def iterate1(self, wfs: LCAOWaveFunctions, weight_n: Any,
                 matrix_calculator: Any) -> None:
        bands, orbitals = wfs.C_nM.shape
        if wfs.domain_band_comm.size > 1 or bands > MOST_BANDS * orbitals:
            return super().iterate1(wfs, weight_n, matrix_calculator)
        # GPAW can make a k-point's H only once, and a comparison needs it twice.
        matrix = matrix_calculator.calculate_matrix(wfs)
        return self._diagonalise(
            wfs, weight_n, SimpleNamespace(calculate_matrix=lambda _: matrix.copy()))

    @checked(view=lambda self, result, wfs, *_: wfs.eig_n, of='iterate1')
    def _diagonalise(self, wfs: LCAOWaveFunctions, _: Any,
                     matrix_calculator: Any) -> None:
        from gpaw.core.matrix import MatrixWithNoData

        if isinstance(wfs.C_nM, MatrixWithNoData):
            wfs.C_nM = wfs.C_nM.create()
        wfs.eig_n, wfs.C_nM.data[:] = lowest_levels(
            matrix_calculator.calculate_matrix(wfs).data, wfs.L_MM.data, wfs.nbands)
        assign(wfs, _P_ani=None)
