"""Lines to paste. Each suits the run's kind, and keeps the user's other values."""

import math
import re
from typing import Any

import numpy as np

from gpaw_mixers.methods.order import meant
from gpaw_mixers.system.record import Record

AUTO, ADAPTIVE = 'mixer=Auto()', 'eigensolver=Adaptive()'
DEFAULT_MAXITER = 333
# With a limit below the first, even a cured run may be cut off, and gets the second.
LOW_LIMIT, AMPLE_LIMIT = 30, 150
# The names in GPAW's objects that its own parameter does not take
SPELLINGS = {'methfessel_paxton': 'methfessel-paxton'}
# These occupations are the state that the user asked for.
PRESCRIBED = ('fixed', 'fixed-uniform', 'mom', 'orbital-free')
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


def joined(*parts: str) -> str:
    return ', '.join(filter(None, parts))


def solver_name(trace: Record) -> str:
    return str((trace.eigensolver or {}).get('name', ''))


def minimises_directly(trace: Record) -> bool:
    return solver_name(trace).startswith('etdm')


def adaptive(trace: Record) -> str:
    """Where it would replace the eigensolver with a better one."""
    name = solver_name(trace)
    if trace.source == 'solve' or minimises_directly(trace) or name in (
            'adaptive', 'lcao', 'hybrid-lcao', 'scissors'):
        return ''
    # Where it does not serve, GPAW's default takes over, which beats these two.
    return ADAPTIVE * (trace.adaptive_serves or name in ('rmm-diis', 'cg'))


def whole_auto(trace: Record) -> str:
    """Auto with all its parts, unless that is in use or nothing may be mixed."""
    if trace.fixed_density or minimises_directly(trace):
        return ''
    if not trace.mixer.startswith('Auto('):
        return AUTO
    settings = _auto_settings(trace)
    kept = {name: value for name, value in settings.items()
            if not any(off in value for off in PARTS_OFF.get(name, ()))}
    return '' if kept == settings else _auto(kept)


def ours(trace: Record) -> str:
    """Those of our mixer and our eigensolver that the run could have, and has not."""
    return joined(whole_auto(trace), adaptive(trace))


def better_mixer(trace: Record) -> tuple[str, str] | None:
    if not whole_auto(trace):
        return None
    return ('Leave all parts of Auto on:' if trace.mixer.startswith('Auto(') else
            'Use Auto from gpaw_mixers, which is made for this:'), ours(trace)


def stronger_screening(trace: Record) -> str:
    settings = _auto_settings(trace)
    now = re.fullmatch(r'Kerker\(q=(\d+\.\d+)\)', settings.get('preconditioner', ''))
    return _auto(settings | {
        'preconditioner': f'Kerker(q={2 * float(now[1])})' if now else 'Kerker()'})


def width(trace: Record) -> float | None:
    """Of the smearing, in eV."""
    value = (trace.occupations or {}).get('width')
    return value if isinstance(value, int | float) else None


def is_prescribed(trace: Record) -> bool:
    return (trace.occupations or {}).get('name') in PRESCRIBED


def _occupations(trace: Record, **changes: Any) -> str:
    own = {'name': 'fermi-dirac', **(trace.occupations or {})}
    if not width(trace):  # tetrahedra and zero width take other keys
        own = {'name': 'fermi-dirac'} | {
            key: own[key] for key in own.keys() & {'fixmagmom', 'width'}}
    own['name'] = SPELLINGS.get(own['name'], own['name'])
    order = ('name', 'width', 'order', 'fixmagmom')
    own |= changes
    return f'occupations={ {key: own[key] for key in order if key in own}!r}'


def more_smearing(trace: Record) -> str:
    now = width(trace) or 0.0
    return '' if now >= MOST_WIDTH or is_prescribed(trace) else _occupations(
        trace, width=min(max(2 * now, LEAST_WIDTH), MOST_WIDTH))


def fixed_moment(trace: Record) -> str:
    """Nothing if it is or cannot be fixed, or if the smearing to keep is unknown."""
    if (width(trace) is None or trace.spinors or is_prescribed(trace)
            or (trace.occupations or {}).get('fixmagmom')):
        return ''
    return _occupations(trace, fixmagmom=True)


def more_bands(trace: Record) -> str:
    """Nothing if no more would fit."""
    occupations = trace.occupations or {}
    if not trace.bands:  # GPAW's log of a fixed density does not tell their number
        return '' if is_prescribed(trace) else "nbands='300%'"
    now = trace.bands // (1 + trace.spinors)  # GPAW doubles ``nbands`` for spinors
    bands = 2 * now
    if 'lcao' in solver_name(trace):
        bands = min(bands, trace.orbitals or now)
    if bands <= now or occupations.get('name') in ('mom', 'orbital-free'):
        return ''
    if occupations.get('name') != 'fixed':
        return f'nbands={bands}'
    # GPAW needs a number for each band, and does not check that it has them.
    rows = occupations.get('numbers')
    if not rows or any(len(row) != now for row in rows):
        return ''
    numbers = ', '.join(f'[{", ".join(f"{f:g}" for f in row)}] + {bands - now} * [0]'
                        for row in rows)
    return f"nbands={bands}, occupations={{'name': 'fixed', 'numbers': [{numbers}]}}"


def harder_eigensolver(trace: Record) -> str:
    own, name = trace.eigensolver or {}, solver_name(trace)
    if name == 'adaptive':  # it has no settings
        return more_bands(trace)
    if (better := adaptive(trace)) or name not in ('', 'ppcg', 'dav', 'davidson'):
        return better
    steps = own.get('niter')
    # Every GPAW knows 'dav'.
    return 'eigensolver=' + repr(own | {
        'name': 'ppcg' if name == 'ppcg' else 'dav',
        'niter': max(5, 2 * steps if isinstance(steps, int) else 0)})


def criteria(trace: Record, changes: dict[str, Any]) -> str:
    """Nothing if one of the user's other criteria is unknown."""
    values = (trace.convergence or {}) | changes
    if None in values.values():
        return ''
    return 'convergence=' + repr(dict(sorted(values.items()))).replace(
        ': inf', ": float('inf')")


def held_directions(trace: Record) -> str:
    """GPAW's penalty on each magnetic atom's leaving its initial direction."""
    start = np.array(trace.initial_moments)
    sizes = np.linalg.norm(start, axis=1)
    directions = {a: ((start[a] / sizes[a]).round(3) + 0.0).tolist()
                  for a in np.flatnonzero(meant(sizes)).tolist()}
    return ("extensions=[{'name': 'spin_direction_constraint', "
            f"'constraint': {directions}}}]")


def higher_limit(trace: Record, forecast: int) -> str:
    # Convergence often slows towards the end.
    needed = max(trace.iterations, trace.maxiter or 0) + 2 * forecast + 5
    return f'maxiter={10 * math.ceil(needed / 10)}'


def with_room(trace: Record, paste: str) -> str:
    """A cure must have the iterations to work."""
    low = paste and 'maxiter' not in paste and (trace.maxiter or math.inf) < LOW_LIMIT
    return joined(paste, f'maxiter={AMPLE_LIMIT}' * bool(low))
