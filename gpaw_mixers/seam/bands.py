"""The levels and occupations of either calculator; None before any are known."""

from typing import Any

from gpaw_mixers.seam.types import IBZWaveFunctions
from gpaw_mixers.system.bands import Bands, relative_levels


def bands_of(ibzwfs: IBZWaveFunctions) -> Bands | None:
    if ibzwfs is None or (levels := ibzwfs.fermi_levels) is None:
        return None
    return Bands(
        [relative_levels(wfs.eig_n, levels, wfs.spin) for wfs in ibzwfs],
        [wfs.occ_n for wfs in ibzwfs],
        [wfs.weight * ibzwfs.spin_degeneracy for wfs in ibzwfs],
        [wfs.spin for wfs in ibzwfs], ibzwfs.kpt_comm, len(levels) > 1)


def legacy_bands_of(wfs: Any) -> Bands | None:
    if (levels := wfs.fermi_levels) is None:
        return None
    degeneracy = 2 if wfs.collinear and wfs.nspins == 1 else 1
    weights = [kpt.weightk * degeneracy for kpt in wfs.kpt_u]
    return Bands(
        [relative_levels(kpt.eps_n, levels, kpt.s or 0) for kpt in wfs.kpt_u],
        [kpt.f_n / w for kpt, w in zip(wfs.kpt_u, weights, strict=True)],
        weights, [kpt.s or 0 for kpt in wfs.kpt_u], wfs.kptband_comm,
        len(levels) > 1, wfs.bd.comm.rank == wfs.bd.comm.size - 1)
