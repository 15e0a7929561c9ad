"""All mixers by name, and their JSON."""

import re
from typing import Any

from gpaw_mixers.mixers import classical, secant
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.preconditioners import PRECONDITIONERS
from gpaw_mixers.support import storage
from gpaw_mixers.support.settings import Settings, unknown

MIXERS: tuple[type[Mixer], ...] = (
    Auto, secant.Broyden2, secant.GRPulay, secant.MSBNS, secant.Pulay,
    secant.Broyden1, secant.LookAheadBroyden, secant.GroupBroyden,
    secant.Anderson, secant.EirolaNevanlinna, secant.Srivastava, secant.SSBNS,
    classical.Linear, classical.Aitken, classical.TwoPointAnderson,
    classical.Cycles, classical.Chebyshev)

CLASSES: dict[str, type[Settings]] = {
    kind.__name__: kind for kind in (*MIXERS, *PRECONDITIONERS.values())}


def _subclasses(kind: type[Mixer]) -> dict[str, type[Settings]]:
    found: dict[str, type[Settings]] = {}
    for subclass in kind.__subclasses__():
        found |= {subclass.__name__: subclass, **_subclasses(subclass)}
    return found


def class_named(name: Any) -> type[Settings]:
    """A user's own mixers too. Case, hyphens and underscores do not count."""
    def plain(text: Any) -> str:
        return re.sub('[-_ ]', '', str(text).lower())

    classes = _subclasses(Mixer) | CLASSES
    if found := classes.get(str(name)) or {
            plain(key): kind for key, kind in classes.items()}.get(plain(name)):
        return found
    raise ValueError(unknown('mixer', str(name),
                             [kind.__name__.lower() for kind in MIXERS]))


def migrated(settings: dict[str, Any]) -> dict[str, Any]:
    """Stored settings may have a ``metric_weight`` that their metric did not use."""
    return {name: value for name, value in settings.items()
            if name != 'metric_weight' or settings.get('metric') != 'plain'}


def _from_call(call: dict[str, Any]) -> Settings:
    return class_named(call['class'])(**{
        name: _from_call(value) if isinstance(value, dict) else value
        for name, value in migrated(call['settings']).items()})


def from_json(text: str) -> Mixer:
    """Return the mixer that wrote this text.

    Args:
        text: From ``to_json()``.
    """
    if not isinstance(text, str):
        raise TypeError('from_json takes the text from to_json(), '
                        f'not a {type(text).__name__}')
    with storage.decoding('mixer', text, "the mixer's JSON") as content:
        mixer = _from_call(content)
        if not isinstance(mixer, Mixer):
            raise TypeError(f'{mixer!r} is no mixer')
    return mixer
