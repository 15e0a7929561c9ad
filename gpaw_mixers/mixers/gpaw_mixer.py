"""What GPAW calls on the mixer that the user passes, in every supported version."""

import json
from typing import TYPE_CHECKING, Any

from gpaw_mixers.door import calling_builder, join_calling_parameters
from gpaw_mixers.mixing.gpaw_legacy import LegacyBackend, LegacyMixer
from gpaw_mixers.mixing.gpaw_mixer import NewMixer
from gpaw_mixers.mixing.plan import Plan
from gpaw_mixers.seam.disguises import (CopiedMixer, EigensolverDictionary, Stored,
                                        recording_calculator, refuse_misplaced)
from gpaw_mixers.seam.extending import Unknown

if TYPE_CHECKING:
    GPAWMixer = object
else:
    try:
        from gpaw.dft import Mixer as GPAWMixer
    except ImportError:  # solve() needs no GPAW
        GPAWMixer = object

BUILD_ARGUMENTS = {'desc', 'atomdist', 'setups', 'relpos_ac', 'world',
                   'ncomponents'}


def _refuse_unsupported(mixer: 'Interface', arguments: dict[str, Any]) -> None:
    import gpaw

    if gpaw.GPAW_NO_C_EXTENSION:
        raise ValueError(
            f"{mixer!r} needs GPAW's C extension for the compensation charges: "
            "unset GPAW_NO_C_EXTENSION, or use one of GPAW's own mixers")
    if 'noncol' in arguments:  # only MultiMixer passes it
        raise ValueError(
            f"{mixer!r} mixes a whole density, so it cannot be part of GPAW's "
            "MultiMixer: pass it as mixer= itself, with spin='separate'")


class Interface(CopiedMixer, GPAWMixer):
    """The side of a mixer that GPAW sees; users need none of it."""

    def _plan(self) -> Plan:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    # The new calculator of 26.7 and later

    def __bool__(self) -> bool:
        """This is the one call that precedes GPAW's first work on a calculation."""
        refuse_misplaced()
        join_calling_parameters()
        return True

    def build(self, **arguments: Any) -> NewMixer:
        if missing := BUILD_ARGUMENTS - arguments.keys():
            raise Unknown(f'{", ".join(sorted(missing))} among the keywords of build()')
        _refuse_unsupported(self, arguments)
        return NewMixer(self._plan(), arguments, calling_builder())

    def todict(self: Any = None) -> dict[str, Any]:
        refuse_misplaced()
        if (calc := recording_calculator()) is None:
            return Stored(self)
        record: dict[str, Any] = {'mixer': self.to_dict()}
        if isinstance(calc.params.eigensolver, EigensolverDictionary):
            record['eigensolver'] = calc.params.eigensolver.record
        try:
            json.dumps(record)
        except TypeError:  # a user's own mixer may have any settings
            return Stored(self)
        return Stored(self, record)

    # The legacy calculator takes this object as its driver.

    name = 'gpaw-mixers'
    beta: float = 1.0  # 25.7 logs these three
    nmaxold = weight = 0

    @property
    def basemixerclass(self) -> LegacyBackend:
        return LegacyBackend(self._plan())

    @property
    def params(self) -> dict[str, Any]:
        return {'backend': self.basemixerclass, 'method': 'fullspin'}

    def get_basemixers(self, nspins: int) -> list[LegacyMixer]:
        return [self.basemixerclass()]

    def mix(self, basemixers: list[LegacyMixer], nt_sG: Any, D_asp: Any) -> float:
        return basemixers[0].mix_density(nt_sG, D_asp)
