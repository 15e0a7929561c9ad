"""What users pass as ``preconditioner=``."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ase.units import Bohr, Ha

from gpaw_mixers.screening import ldos
from gpaw_mixers.screening.band_screening import BandScreening
from gpaw_mixers.screening.base import Report, Screening
from gpaw_mixers.screening.local import LocalScreening
from gpaw_mixers.screening.tuning import ScreeningTuning
from gpaw_mixers.screening.uniform import UniformScreening, kerker, resta
from gpaw_mixers.support.settings import (NotAllowed, Settings, flag, number, positive,
                                          setting)
from gpaw_mixers.system.layout import Layout


@dataclass(frozen=True, repr=False)
class Preconditioner(Settings):
    """The settings of a screening model."""

    def _start(self, layout: Layout, report: Report,
               tuning: ScreeningTuning) -> Screening:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Kerker(Preconditioner):
    """The screening of a uniform metal.

    Args:
        q: The screening wave vector, in 1/Å.

    Examples:
        >>> mixer = Pulay(beta=0.8, preconditioner=Kerker(q=1.0))
    """

    q: float = setting(1.5, positive)

    def _start(self, layout: Layout, report: Report,
               tuning: ScreeningTuning) -> Screening:
        return UniformScreening(layout, partial(kerker, q=self.q * Bohr))


@dataclass(frozen=True, repr=False)
class Resta(Preconditioner):
    """The screening of a semiconductor.

    Args:
        epsilon: The dielectric constant, above 1.
        q: The screening wave vector, in 1/Å.

    Examples:
        >>> mixer = Pulay(beta=0.8, preconditioner=Resta(epsilon=12))
    """

    epsilon: float = setting(10.0, number(1.0, 1e6))
    q: float = setting(2.0, positive)

    def _start(self, layout: Layout, report: Report,
               tuning: ScreeningTuning) -> Screening:
        return UniformScreening(layout, partial(
            resta, q=self.q * Bohr, epsilon=self.epsilon))


@dataclass(frozen=True, repr=False)
class ThomasFermi(Preconditioner):
    """An electron gas of the local density. Needs no wave functions.

    Examples:
        >>> mixer = Pulay(beta=0.8, preconditioner=ThomasFermi())
    """

    def _start(self, layout: Layout, report: Report,
               tuning: ScreeningTuning) -> Screening:
        return LocalScreening(layout, report, ldos.of_electron_gas)


@dataclass(frozen=True, repr=False)
class LDOS(Preconditioner):
    """Screening by the local density of states near the Fermi level.

    Args:
        width: Of the window of states, in eV.
        shells: Use it only to precondition the response of the calculated bands, which
            knows the d and f shells.

    Examples:
        >>> mixer = Pulay(beta=0.8, preconditioner=LDOS(shells=False))
    """

    width: float = setting(3.0, positive)
    shells: bool = setting(True, flag)

    def _start(self, layout: Layout, report: Report,
               tuning: ScreeningTuning) -> Screening:
        local = LocalScreening(layout, report,
                               partial(ldos.of_bands, width=self.width / Ha))
        return BandScreening(local, self.width / Ha, tuning) if self.shells else local


PRECONDITIONERS = {'kerker': Kerker, 'resta': Resta,
                   'thomas-fermi': ThomasFermi, 'ldos': LDOS}


def preconditioner(value: Any) -> Preconditioner:
    if isinstance(value, Preconditioner):
        return value
    if isinstance(value, str) and value.lower() in PRECONDITIONERS:
        return PRECONDITIONERS[value.lower()]()
    raise NotAllowed('Kerker(), Resta(), ThomasFermi(), LDOS() or one of '
                     + ', '.join(map(repr, PRECONDITIONERS)))
