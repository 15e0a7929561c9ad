"""The exact exchange of one SCF run, as the eigensolver applies it between builds."""

from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.eigensolver.operators import KPointOperators
from gpaw_mixers.adapter.eigensolver.pairs import PairSums
from gpaw_mixers.adapter.eigensolver.rows import Rows
from gpaw_mixers.adapter.hooks.exchange import ExactExchange
from gpaw_mixers.exchange.mixing import ExchangeMixing
from gpaw_mixers.linalg.space import Array


class RunExchange:
    def __init__(self, exact: ExactExchange, ibzwfs: Any, most_changes: int) -> None:
        self.exact, self.pair_sums = exact, PairSums(exact)
        self.mixings = [ExchangeMixing(rows.space, rows.of(wfs.psit_nX), most_changes)
                        for wfs in ibzwfs for rows in [Rows(wfs)]]

    def build(self, ibzwfs: Any, density: Any, weights: list[Array],
              by_gpaw: bool) -> float:
        """Return the weighted |R|^2 that the new operator adds to the states."""
        ibzwfs.orthonormalize()
        images = self.exact.build(ibzwfs, density,
                                  None if by_gpaw else self.pair_sums.add)
        total = 0.0
        for wfs, mixing, weight in zip(ibzwfs, self.mixings, weights, strict=True):
            rows = Rows(wfs)
            squares = mixing.take_output(rows.of(wfs.psit_nX), rows.of(_overlap(wfs)),
                                         rows.of(images.pop(0)), wfs.occ_n)
            total += wfs.weight * float(np.nan_to_num(weight, posinf=1.0) @ squares)
        return _over_all_bands(ibzwfs, total)

    def mix(self, ibzwfs: Any, weights: Array) -> None:
        """Combine the last builds, with the weights of their densities."""
        self.exact.add_kinetic_energy(_over_all_bands(ibzwfs, sum(
            wfs.weight * float(wfs.myocc_n @ mixing.mix(weights))
            for wfs, mixing in zip(ibzwfs, self.mixings, strict=True))))

    def sketch(self, ibzwfs: Any) -> Array:
        """The input and the residual of the occupied states, for the mixer."""
        return np.hstack([
            np.sqrt(wfs.weight * ibzwfs.spin_degeneracy)
            * mixing.sketch.input_and_residual(Rows(wfs).of(wfs.psit_nX), wfs.occ_n)
            for wfs, mixing in zip(ibzwfs, self.mixings, strict=True)])

    def operators(self, potential: Any, u: int, wfs: Any) -> KPointOperators:
        """Of this rank's k-point number ``u``; without exchange before a build."""
        operator = self.mixings[u].operator
        return KPointOperators(
            wfs, partial(self.exact.apply_local, potential, wfs.spin), potential,
            operator.in_both_precisions() if operator else None)


def _overlap(wfs: Any) -> Any:
    """S psi"""
    projections, result = wfs.P_ani, wfs.psit_nX.copy()
    factors = projections.new()
    projections.block_diag_multiply(
        wfs.setups.get_overlap_corrections(projections.layout.atomdist, np), factors)
    wfs.pt_aiX.add_to(result, factors)
    return result


def _over_all_bands(ibzwfs: Any, part: float) -> float:
    return float(ibzwfs.spin_degeneracy * ibzwfs.kpt_band_comm.sum_scalar(float(part)))
