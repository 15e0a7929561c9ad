"""Which of a script's ``mixer=`` and ``eigensolver=`` ours can take the place of."""

from collections.abc import Mapping, Sequence
from typing import Any

from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.seam.disguises import Stored
from gpaw_mixers.seam.probes import name_of, settings_of

OURS = {'mixer': 'auto', 'eigensolver': 'adaptive'}
# GPAW's mixers and eigensolvers that only find a result, and have no part in it. 'cg'
# has one: it selects the legacy calculator, which the rest of the script may need.
PLAIN = {'mixer': ('msr1', 'pulay', 'multi', 'fft', 'broyden'),
         'eigensolver': ('ppcg', 'davidson', 'dav', 'rmm-diis', 'lcao')}
# Their settings that shape the way alone. One that is not listed may do anything.
HARMLESS = {'name', 'backend', 'method', 'nmaxold', 'nmaxold_m', 'weight', 'weight_m',
            'sigma', 'reg', 'gb_scale', 'niter', 'min_niter', 'max_buffer_mem',
            'blocksize', 'rr_modulo', 'include_cg', 'promote_inner_dtype', 'tolerances',
            'diis_steps', 'trial_step'}
# So do these, unless a zero freezes a part of the density.
STEPS = {'beta', 'beta_m', 'max_A', 'trust_scale', 'soft_lim', 'hard_lim'}


def is_ours(value: Any) -> bool:
    return isinstance(value, Mixer | Adaptive | Stored)


def _name(value: Any) -> str:
    if value is None or isinstance(value, Mapping):
        return str((value or {}).get('name') or (value or {}).get('backend') or '')
    if isinstance(value, str):
        return value
    stored = settings_of(value)
    return name_of(value) or _name(type(value).__name__ if stored is None else stored)


def _is_harmless(setting: str, value: Any) -> bool:
    if setting in ('mixer_a', 'mixer_b'):
        return _is_plain('mixer', value)
    return value is None or setting in HARMLESS or setting in STEPS and bool(value != 0)


def _is_plain(key: str, value: Any) -> bool:
    if is_ours(value) or _name(value) not in (*PLAIN[key], '', 'default'):
        return False
    if isinstance(value, str | None):
        return True
    if not isinstance(value, Mapping):
        # A user's own subclass may do anything.
        is_gpaws = type(value).__module__.startswith('gpaw.')
        if not is_gpaws or (value := settings_of(value)) is None:
            return False
    return all(_is_harmless(*each) for each in value.items())


def replaceable(parameters: Mapping[str, Any]) -> list[str]:
    """The keys that are open, or hold one of GPAW's plain solvers."""
    if _name(parameters.get('eigensolver')).startswith('etdm'):
        return []  # direct minimisation must not be mixed
    return [key for key in PLAIN if _is_plain(key, parameters.get(key))]


def with_defaults(parameters: Mapping[str, Any], keys: Sequence[str],
                  override: bool) -> tuple[dict[str, Any], str]:
    """Ours for these keys, and a sentence on those that the script has set itself."""
    given = with_ours(parameters)
    own = [key for key in keys if given.get(key) and not is_ours(given[key])]
    plain = [key for key in replaceable(given) if key in keys]
    filled = with_ours(given | {key: OURS[key] for key in plain
                                if override or parameters.get(key) is None})
    ours = with_ours(OURS)

    def lines(chosen: list[str]) -> str:
        return f"the script's own line for the {' and the '.join(chosen)}"

    sentences = []
    if replaced := [key for key in own if key in plain]:
        names = ' and '.join(repr(ours[key]) for key in replaced)
        sentences.append(
            f'{lines(replaced)} is overridden by {names}' if override else
            f'{lines(replaced)} wins over {names}; to replace it, use '
            '"gpaw-mixers run --override" or register(override=True)')
    if needed := [key for key in own if key not in plain]:
        sentences.append(f'{lines(needed)} wins, since the result may depend on it')
    return filled, '; '.join(sentences)
