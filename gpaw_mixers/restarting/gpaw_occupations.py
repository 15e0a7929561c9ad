"""Occupations that the maximum overlap method holds, in a run or in a .gpw file."""

from typing import Any, NoReturn

from ase.units import Ha

from gpaw_mixers.diagnostics.remarks import GROUND_ENERGY
from gpaw_mixers.door import join
from gpaw_mixers.seam.extending import require
from gpaw_mixers.seam.types import DFT, IBZWaveFunctions


def _electrons(ibzwfs: IBZWaveFunctions) -> float:
    """Per spin, if they are paired."""
    return float(ibzwfs.kpt_comm.sum_scalar(float(
        sum(wfs.weight * wfs.occ_n.sum() for wfs in ibzwfs))))


def is_held(dft: DFT) -> bool:
    """Whether the calculation's own rule would fill the levels to a lower energy."""
    ibzwfs = dft.ibzwfs
    by_rule = dft.scf_loop.occ_calc.calculate(
        _electrons(ibzwfs), [wfs.eig_n * Ha for wfs in ibzwfs],
        [wfs.weight for wfs in ibzwfs], [wfs.spin for wfs in ibzwfs],
        ibzwfs.fermi_levels * Ha)[0]
    excess = sum(wfs.weight * (wfs.occ_n - occ_n) @ wfs.eig_n
                 for wfs, occ_n in zip(ibzwfs, by_rule, strict=True))
    return bool(ibzwfs.kpt_comm.sum_scalar(float(excess)) * Ha > GROUND_ENERGY)


def refill(dft: DFT) -> None:
    """By a new rule, which may have another number of Fermi levels."""
    ibzwfs = dft.ibzwfs
    electrons, ibzwfs.fermi_levels = _electrons(ibzwfs) * ibzwfs.spin_degeneracy, None
    ibzwfs.calculate_occs(dft.scf_loop.occ_calc, electrons)


class _Refusal:
    """A stand-in for the rule of the occupations, until the user gives another."""

    def __init__(self, rule: Any, message: str) -> None:
        self.rule, self.message = rule, message

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rule, name)

    def initialize_reference_orbitals(self) -> NoReturn:
        """GPAW calls this before a run's first iteration."""
        raise ValueError(self.message)


def refuse_runs(dft: DFT, message: str) -> None:
    """In this loop, and in any that GPAW builds with the same ``occupations``."""
    params, occ_calc = join(dft.params), dft.scf_loop.occ_calc
    stored = params.occupations
    require(occ_calc, 'initialize_reference_orbitals')

    def refuse(make_builder: Any) -> Any:
        if params.occupations is stored:
            params.choose = refuse
            raise ValueError(message)
        return make_builder()

    occ_calc.occ = _Refusal(occ_calc.occ, message)
    params.choose = refuse
