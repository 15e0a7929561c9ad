"""Lines to paste. Each changes one thing, and keeps the user's other values."""

import math
import re
from typing import Any

from gpaw_mixers.scf.record import Record

AUTO = 'mixer=Auto()'
DEFAULT_MAXITER = 333
# eV. Less seldom helps, and more changes the physics.
LEAST_WIDTH, MOST_WIDTH = 0.2, 0.5
# A name comes from a file, so only these forms may reach a line to paste.
SETTING = re.compile(r"[( ]([a-z_]+)=((?:Kerker|Resta|LDOS|ThomasFermi)\([\w=., -]*\)"
                     r"|'[\w-]+'|[\d.e+-]+|True|False|None)(?=, |\)$)")
PARTS_OFF = {'preconditioner': ('None', 'shells=False'), 'safeguard': ('False',),
             'weigh_history': ('False',)}


def _auto_settings(trace: Record) -> dict[str, str]:
    return dict(SETTING.findall(trace.mixer))


def _auto(settings: dict[str, str]) -> str:
    return f'mixer=Auto({", ".join(map("=".join, settings.items()))})'


def better_mixer(trace: Record) -> tuple[str, str] | None:
    """Auto with all its parts, unless that is in use."""
    if not trace.mixer.startswith('Auto('):
        return 'Use Auto from gpaw_mixers, which is made for this:', AUTO
    settings = _auto_settings(trace)
    kept = {name: value for name, value in settings.items()
            if not any(off in value for off in PARTS_OFF.get(name, ()))}
    return None if kept == settings else ('Leave all parts of Auto on:', _auto(kept))


def stronger_screening(trace: Record) -> str:
    settings = _auto_settings(trace)
    now = re.fullmatch(r'Kerker\(q=(\d+\.\d+)\)', settings.get('preconditioner', ''))
    return _auto(settings | {
        'preconditioner': f'Kerker(q={2 * float(now[1])})' if now else 'Kerker()'})


def width(trace: Record) -> float | None:
    """Of the smearing, in eV."""
    value = (trace.occupations or {}).get('width')
    return value if isinstance(value, int | float) else None


def _occupations(trace: Record, **changes: Any) -> str:
    own = dict(trace.occupations or {})
    if width(trace) is None:  # fixed occupations and tetrahedra take other keys
        own = {key: own[key] for key in own.keys() & {'fixmagmom'}}
    return f"occupations={ {'name': 'fermi-dirac', **own, **changes}!r}"


def more_smearing(trace: Record) -> str:
    now = width(trace) or 0.0
    return '' if now >= MOST_WIDTH else _occupations(
        trace, width=min(max(2 * now, LEAST_WIDTH), MOST_WIDTH))


def fixed_moment(trace: Record) -> str:
    """Nothing if it is fixed, or if the smearing that must stay is unknown."""
    if width(trace) is None or (trace.occupations or {}).get('fixmagmom'):
        return ''
    return _occupations(trace, fixmagmom=True)


def more_bands(trace: Record) -> str:
    return f'nbands={2 * trace.bands}' if trace.bands else "nbands='200%'"


def harder_eigensolver(trace: Record) -> str:
    own = trace.eigensolver or {'name': 'ppcg'}
    name, steps = own.get('name'), own.get('niter')
    if name == 'adaptive':  # it has no settings
        return more_bands(trace)
    if name not in ('ppcg', 'dav', 'davidson'):
        own = {}
    # Every GPAW knows 'dav'.
    return 'eigensolver=' + repr(own | {
        'name': 'ppcg' if name == 'ppcg' else 'dav',
        'niter': max(5, 2 * steps if isinstance(steps, int) else 0)})


def higher_limit(trace: Record, forecast: int) -> str:
    # Convergence often slows towards the end.
    needed = max(trace.iterations, trace.maxiter or 0) + 2 * forecast + 5
    return f'maxiter={10 * math.ceil(needed / 10)}'
