"""Teach GPAW our names. This module must load without GPAW, ASE or NumPy."""

from typing import Any

from gpaw_mixers.seam.patching import patch_gpaw

_by_default = _overriding = False


def register(default: bool = False, override: bool = False) -> None:
    """Let GPAW take ``mixer='auto'`` and ``eigensolver='adaptive'``.

    A dictionary with a ``name`` works too, as ``{'name': 'broyden2', 'beta': 0.5}``.
    This patches GPAW for the rest of the process, and may stand in ``~/.gpaw/rc.py``.
    A later call takes nothing back.

    Args:
        default: Give ``Auto()`` and ``Adaptive()`` to calculators that name no mixer
            or eigensolver; ``'default'`` then names GPAW's own.
        override: Give them also to those that name one of GPAW's, unless the result
            may depend on it, as in direct minimisation or without mixing.
    """
    global _by_default, _overriding
    for name, value in ('default', default), ('override', override):
        if not isinstance(value, bool):
            raise TypeError(f'register: {name} must be True or False, not {value!r}')
    _by_default |= default or override
    _overriding |= override
    patch_gpaw(_resolve)


def _resolve(keywords: dict[str, Any],
             keys: tuple[str, ...]) -> tuple[dict[str, Any], str]:
    from gpaw_mixers.mixers.replacing import with_defaults

    return with_defaults(keywords, keys if _by_default else (), _overriding)
