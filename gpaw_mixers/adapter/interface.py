"""The face that a mixer shows to GPAW, in every supported version."""

import json
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from gpaw_mixers.adapter.callers import recording_calculator, unrecognised
from gpaw_mixers.adapter.eigensolver_interface import EigensolverInterface
from gpaw_mixers.adapter.legacy import LegacyBackend, LegacyMixer
from gpaw_mixers.adapter.new import NewMixer
from gpaw_mixers.scf.plan import Plan

if TYPE_CHECKING:
    GPAWMixer = object
else:
    try:
        from gpaw.dft import Mixer as GPAWMixer
    except ImportError:  # solve() needs no GPAW
        GPAWMixer = object

BUILD_ARGUMENTS = {'desc', 'atomdist', 'setups', 'relpos_ac', 'world',
                   'ncomponents'}
RECORD = 'gpaw-mixers'


class Stored(dict[str, Any]):
    """An empty dictionary in a file, and the mixer itself in memory.

    GPAW writes ``mixer.todict()`` to .gpw files and cannot open a file that
    names a foreign mixer, so the dictionary stays empty. ``calc.new()`` and
    ``fixed_density()`` pass the same object on: the new calculator copies it,
    and the legacy one unpacks it as keywords.

    In ASE's files it holds a record under 'method', which GPAW's new calculator
    drops unread.
    """

    def __init__(self, mixer: 'Interface', record: Any = None) -> None:
        super().__init__({'method': {RECORD: record}} if record else {})
        self._mixer = mixer

    def __setitem__(self, key: str, value: Any) -> None:
        if key != 'name':
            raise TypeError('mixers are immutable: make a new one')

    def __bool__(self) -> bool:
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self._mixer, recorded(self))

    def copy(self) -> Any:
        return self._mixer

    def __iter__(self) -> Iterator[str]:
        # Overridden only so that ** goes through keys().
        return iter(())

    def keys(self) -> Any:
        return self._mixer.params.keys()

    def __missing__(self, key: str) -> Any:
        return self._mixer.params[key]


def recorded(mixer: Mapping[str, Any]) -> Mapping[str, Any]:
    """What ``Stored`` left in the entry ``mixer`` of a calculator's parameters."""
    method = mixer.get('method')
    return method.get(RECORD, {}) if isinstance(method, Mapping) else {}


def _refuse_unsupported(mixer: 'Interface', arguments: dict[str, Any]) -> None:
    import gpaw

    if getattr(gpaw, 'GPAW_NO_C_EXTENSION', False):
        raise ValueError(
            f"{mixer!r} needs GPAW's C extension for the compensation charges: "
            "unset GPAW_NO_C_EXTENSION, or use one of GPAW's own mixers")
    if 'noncol' in arguments:  # only MultiMixer passes it
        raise ValueError(
            f"{mixer!r} mixes a whole density, so it cannot be part of GPAW's "
            "MultiMixer: pass it as mixer= itself, with spin='separate'")


class Interface(GPAWMixer):
    """GPAW calls these; users need none of them."""

    def _plan(self) -> Plan:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    # The new calculator of 26.7 and later

    def build(self, **arguments: Any) -> NewMixer:
        if missing := BUILD_ARGUMENTS - arguments.keys():
            raise unrecognised(f'build() got no {", ".join(sorted(missing))}')
        _refuse_unsupported(self, arguments)
        return NewMixer(self._plan(), arguments)

    def todict(self) -> dict[str, Any]:
        if (calc := recording_calculator()) is None:
            return Stored(self)
        record: dict[str, Any] = {'mixer': self.to_dict()}
        if isinstance(calc.params.eigensolver, EigensolverInterface):
            record['eigensolver'] = 'adaptive'
        try:
            json.dumps(record)
        except TypeError:  # a user's own mixer may have any settings
            return Stored(self)
        return Stored(self, record)

    # GPAW tidies up what Stored.copy() returns, as if it were a dictionary.

    def pop(self, key: str, default: Any = None) -> Any:
        return default

    def __contains__(self, key: str) -> bool:
        return False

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
