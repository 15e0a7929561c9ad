"""Ask what kind of object GPAW has given us."""

from dataclasses import dataclass
from typing import Any

from gpaw_mixers.seam.types import LegacyCalculator, SCFLoop, Setup, UGDesc


def is_new(calc: Any) -> bool:
    return hasattr(calc, 'hooks')


def is_communicator(value: Any) -> bool:
    return hasattr(value, 'rank')


def is_radial(grid: UGDesc) -> bool:
    return not hasattr(grid, 'n_cp')


def name_of(part: Any, default: str = '') -> str:
    return str(getattr(part, 'name', default))


def settings_of(part: Any) -> dict[str, Any] | None:
    return part.todict() if hasattr(part, 'todict') else None


def has_exchange(scf_loop: SCFLoop) -> bool:
    return not scf_loop.hamiltonian.band_local


def has_legacy_exchange(calc: LegacyCalculator) -> bool:
    """Its share has one name on a grid, and another with plane waves."""
    return any(getattr(calc.hamiltonian.xc, name, 0)
               for name in ('hybrid', 'exx_fraction'))


def legacy_error(eigensolver: Any) -> float | None:
    """Direct minimisation has none before its first step."""
    error = getattr(eigensolver, 'error', None)
    return None if error is None else float(error)


@dataclass(frozen=True)
class Parts:
    """What both of GPAW's calculators have, under different names."""

    owner: Any  # the ``DFT``, or the legacy calculator
    is_new: bool
    loop: Any
    mixer: Any
    criteria: dict[str, Any]
    asked: dict[str, Any]  # the parameter ``convergence``
    occupations: Any
    fixed_density: bool

    @classmethod
    def of(cls, calc: Any) -> 'Parts | None':
        """Of either calculator, or of a ``gpaw.dft.DFT``; None before it is set up."""
        dft = calc._dft if is_new(calc) else calc
        if loop := getattr(dft, 'scf_loop', None):
            return cls(dft, True, loop, loop.mixer, loop.convergence,
                       dft.params.convergence, loop.occ_calc.occ,
                       not loop.update_density_and_potential)
        if loop := getattr(calc, 'scf', None):
            mixer = next(iter(calc.density.mixer.basemixers), None)
            return cls(calc, False, loop, mixer, loop.criteria,
                       calc.parameters['convergence'], calc.wfs.occupations,
                       bool(calc.density.fixed))
        return None


def has_partial_waves(setup: Setup) -> bool:
    """Pseudopotentials have none, and some lack even the empty list."""
    return bool(getattr(setup, 'pseudo_partial_waves_j', None))
