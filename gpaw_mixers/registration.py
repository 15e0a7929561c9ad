"""Teach GPAW our names. This module must load without GPAW, ASE or NumPy."""

from typing import Any

from gpaw_mixers.adapter.hooks.patching import patch_gpaw

_by_default = False


def register(default: bool = False) -> None:
    """Let GPAW take ``mixer='auto'`` and ``eigensolver='adaptive'``.

    A dictionary with a ``name`` works too, as ``{'name': 'broyden2', 'beta': 0.5}``.
    This patches GPAW for the rest of the process, and may stand in ``~/.gpaw/rc.py``.

    Args:
        default: Give ``Auto()`` and ``Adaptive()`` to calculators that name no mixer
            or eigensolver; ``'default'`` then names GPAW's own. A later call without
            it does not take that back.
    """
    global _by_default
    if not isinstance(default, bool):
        raise TypeError(f'register: default must be True or False, not {default!r}')
    _by_default |= default
    patch_gpaw(_resolve)


def _resolve(keywords: dict[str, Any], open_keys: tuple[str, ...]) -> dict[str, Any]:
    from gpaw_mixers.mixers.naming import with_defaults, with_ours

    return with_ours(with_defaults(keywords, open_keys if _by_default else ()))
