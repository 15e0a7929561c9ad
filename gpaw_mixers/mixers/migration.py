"""Translate the mixers of GPAW 25.7 and earlier."""

import re
from collections.abc import Mapping
from typing import Any

from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.classical import Linear
from gpaw_mixers.mixers.secant import Pulay, Srivastava
from gpaw_mixers.support.settings import checked, count, number, positive, unknown

SPIN_OF_METHOD = {'separate': 'channels', 'sum': 'sum', 'sum2': 'sum2',
                  'difference': 'separate', 'fullspin': 'together'}
METHOD_OF_SUFFIX = {'': 'separate', 'Sum': 'sum', 'Sum2': 'sum2',
                    'Dif': 'difference', 'Full': 'fullspin'}
CLASS_NAME = re.compile('(|FFT|Broyden)Mixer(|Sum|Sum2|Dif|Full)')
BACKENDS = ('pulay', 'fft', 'broyden')
NUMBERS = ('beta', 'nmaxold', 'weight', 'beta_m', 'nmaxold_m', 'weight_m')


def _keywords(old: str | Mapping[str, Any] | None) -> dict[str, Any]:
    if old is None or isinstance(old, Mapping):
        return dict(old or {})
    if not isinstance(old, str):
        raise TypeError("from_gpaw takes a name such as 'MixerDif' or a mixer "
                        f'dictionary, not {old!r}')
    match = CLASS_NAME.fullmatch(old)
    if match is None:
        names = [f'{prefix}Mixer{suffix}' for prefix in ('', 'FFT', 'Broyden')
                 for suffix in METHOD_OF_SUFFIX]
        raise ValueError(f'from_gpaw: {unknown("mixer", old, names)}')
    return {'backend': match[1].lower() or 'pulay',
            'method': METHOD_OF_SUFFIX[match[2]]}


def from_gpaw(old: str | Mapping[str, Any] | None = None, /, *values: float,
              **settings: Any) -> Mixer:
    """Return our equivalent of one of GPAW's old mixers.

    What is left out takes the value that GPAW 25.7 gives it in a periodic system.

    Args:
        old: A class's name, as in ``from_gpaw('MixerDif', 0.05, 5, beta_m=0.5)``, or
            the old dictionary.
        values: That class's arguments by position.
        settings: Its arguments by name.
    """
    if len(values) > len(NUMBERS):
        raise TypeError(f'from_gpaw takes at most {", ".join(NUMBERS)} '
                        'by position')
    given = _keywords(old)
    given.update(zip(NUMBERS, values, strict=False), **settings)
    given = {key: value for key, value in given.items() if value is not None}
    known = ('backend', 'method', *NUMBERS)
    for key in given.keys() - set(known):
        raise TypeError(f'from_gpaw: {unknown("setting", key, known)}')
    method = given.get('method', 'difference')
    backend = given.get('backend', 'pulay')
    for kind, value, options in (('method', method, tuple(SPIN_OF_METHOD)),
                                 ('backend', backend, BACKENDS)):
        if value not in options:
            raise ValueError(f'from_gpaw: {unknown(kind, str(value), options)}')

    def get(key: str, default: float, check: Any) -> Any:
        return checked('from_gpaw', key, given.get(key, default), check)

    weight = get('weight', 50.0, number(closed=True))
    common: dict[str, Any] = {'beta': get('beta', 0.05, positive),
                              'spin': SPIN_OF_METHOD[method]}
    # The old Pulay's stencil weighed all but the grid's shortest waves alike,
    # and the old Broyden had no metric.
    if weight > 1 and backend == 'fft':
        common['metric_weight'] = weight
    else:
        common['metric'] = 'plain'
    # GPAW's Pulay counts densities, and we count the steps between them.
    offset = int(backend != 'broyden')
    if method == 'difference':
        common['magnetic_step'] = get('beta_m', 0.7, positive)
        common['magnetic_history'] = max(get('nmaxold_m', 2, count) - offset, 1)
    elif any(key.endswith('_m') for key in given):
        raise ValueError('from_gpaw: beta_m, nmaxold_m and weight_m belong to '
                         "MixerDif, or method='difference'")
    history = get('nmaxold', 5, count) - offset
    if history == 0:
        return Linear(**common)
    if backend == 'broyden':
        return Srivastava(history, rescale=False, **common)
    return Pulay(history, **common)
