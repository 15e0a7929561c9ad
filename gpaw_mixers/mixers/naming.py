"""Mixers and our eigensolver from names and plain dictionaries."""

from collections.abc import Mapping
from typing import Any

from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.catalogue import class_named, migrated
from gpaw_mixers.seam.disguises import recorded
from gpaw_mixers.support import storage
from gpaw_mixers.support.settings import Settings, unknown

# GPAW's own, in this spelling. So our Pulay needs its capital.
GPAW_MIXERS = ('msr1', 'pulay', 'multi', 'no-mixing', 'fft', 'broyden', 'dummy')


def _settings(values: Mapping[str, Any]) -> Settings:
    if 'name' not in values:
        raise ValueError(f"the dictionary needs a 'name', such as 'auto': {values!r}")
    return class_named(values['name'])(**{
        key: _settings(value) if isinstance(value, Mapping) else value
        for key, value in values.items() if key != 'name'})


def from_dict(values: Mapping[str, Any]) -> Mixer:
    """Return the mixer that a plain dictionary describes.

    Args:
        values: What ``to_dict()`` returned, or a ``name`` and some settings, as in
            ``{'name': 'broyden2', 'beta': 0.5}``, or the entry ``mixer`` of the
            parameters in a trajectory or an ASE database.
    """
    if not isinstance(values, Mapping):
        raise TypeError(f'from_dict takes a dictionary, not {values!r}')
    values = dict(recorded(values).get('mixer', values.items()))
    if 'version' in values:
        values = migrated(values)
    storage.check_version('mixer', values.pop('version', 1), "the mixer's dictionary")
    if not isinstance(mixer := _settings(values), Mixer):
        raise TypeError(f'{mixer!r} is no mixer')
    return mixer


def _as_mapping(value: Any) -> Mapping[str, Any]:
    if isinstance(value, str):
        return {'name': value}
    return dict(value.items()) if isinstance(value, Mapping) else {}


def with_ours(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """GPAW's parameters, with objects in place of the names that are ours."""
    result, mixer = dict(parameters), _as_mapping(parameters.get('mixer'))
    record = recorded(mixer)
    if mixer == {'name': 'default'}:
        result['mixer'] = {}
    elif record or mixer.get('name', 'msr1') not in GPAW_MIXERS:
        result['mixer'] = from_dict(mixer)
    solver = _as_mapping(parameters.get('eigensolver') or record.get('eigensolver'))
    if solver == {'name': 'default'}:
        result['eigensolver'] = None
    elif str(solver.get('name')).lower() == 'adaptive':
        settings = {key: solver[key] for key in solver.keys() - {'name'}}
        for key in sorted(settings.keys() - {'stand_ins'}):
            raise TypeError(f'Adaptive: {unknown("setting", key, ["stand_ins"])}')
        result['eigensolver'] = Adaptive(**settings)
    return result
