"""Read mixers and GPAW's parameters from a command line. Nothing is evaluated."""

import ast
import math
import re
from collections.abc import Mapping
from typing import Any

from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.catalogue import CLASSES, class_named
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.seam.calculation import from_gpaw_package, parameter_names
from gpaw_mixers.support.settings import unknown

GPAW_MIXERS: dict[str, dict[str, str]] = {'default': {},
                                          'gpaw-pulay': {'backend': 'pulay'}}
GPAW_EIGENSOLVERS = ('default', 'ppcg', 'davidson', 'dav', 'rmm-diis', 'cg',
                     'etdm-fdpw')
GPAW_MIXER_CALLS = ('Mixer', 'MixerSum', 'MixerSum2', 'MixerDif', 'MixerFull')
OPENING, CLOSING = '([{', ')]}'
LONGEST_TEXT, DEEPEST = 100_000, 12
WORDS = {'true': True, 'false': False, 'yes': True, 'no': False, 'none': None,
         'inf': math.inf, 'infinity': math.inf}
# GPAW would take any other word for True.
SWITCHES = {'hund', 'spinpol', 'random', 'soc', 'legacy_gpaw', 'gamma', 'even',
            'fixmagmom', 'point_group', 'time_reversal', 'symmorphic',
            'force_complex_dtype'}
HUBBARD = re.compile(r'[\w.]*:[spdf],[\w.,;+-]+')  # as in :d,6.0
# Only these take several numbers without brackets, as in kpts=4,4,1.
SEQUENCES = {'kpts', 'gpts', 'size', 'magmoms', 'qspiral', 'numbers'}
# A name has a letter, or is a percentage. A sum such as 1+1 or 1e3-1 is none.
NAME = re.compile(r'(?![\d.+-][\d.eE+-]*$)[\w.:%+-]+(\(\w+\))?')


def _split(text: str, separator: str) -> list[str]:
    """Split at the separators outside brackets and quotes."""
    if len(text) > LONGEST_TEXT:
        raise ValueError(f'a setting may have at most {LONGEST_TEXT} characters')
    parts = ['']
    expected: list[str] = []
    for character in text:
        if expected and expected[-1] in '\'"':
            if character == expected[-1]:
                expected.pop()
        elif character in '\'"':
            expected.append(character)
        elif character in OPENING:
            expected.append(CLOSING[OPENING.index(character)])
            if len(expected) > DEEPEST:
                raise ValueError(f'brackets may be nested at most {DEEPEST} deep')
        elif character in CLOSING and (not expected or expected.pop() != character):
            raise ValueError(f'unbalanced {character!r} in {text!r}')
        elif character == separator and not expected:
            parts.append('')
            continue
        parts[-1] += character
    if expected:
        raise ValueError(f'missing {expected[-1]!r} in {text!r}')
    return [part.strip() for part in parts]


def _items(text: str) -> list[str]:
    parts = _split(text, ',')
    return parts if parts[-1] else parts[:-1]


def _pairs(items: list[str], separator: str,
           calls: Mapping[str, Any]) -> dict[Any, Any]:
    """key=value pairs. Items without a key extend the last value: a=1,2,3."""
    texts: dict[Any, list[str]] = {}
    for item in items:
        key, *rest = _split(item, separator)
        if rest:
            if (name := _key(key)) in texts:
                raise ValueError(f'{key} is given twice')
            texts[name] = values = [separator.join(rest)]
        elif texts:
            values.append(item)
        else:
            raise ValueError(f'expected key{separator}value, not {item!r}')
    pairs: dict[Any, Any] = {}
    for key, values in texts.items():
        if HUBBARD.fullmatch(whole := ','.join(values).replace(' ', '')):
            pairs[key] = whole
            continue
        parsed = tuple(_value(each, calls) for each in values)
        if len(parsed) > 1 and any(isinstance(each, str) for each in parsed):
            raise ValueError(f'expected key{separator}value, not {values[-1]!r}')
        if len(parsed) > 1 and key not in SEQUENCES:
            raise ValueError(f'{key} takes one value, not {whole}: write a decimal '
                             'point, or put a list in brackets')
        pairs[key] = parsed if len(parsed) > 1 else parsed[0]
        if key in SWITCHES and isinstance(word := pairs[key], str):
            if word.lower() not in ('on', 'off'):
                raise ValueError(f'{key} must be true or false, not {word!r}')
            pairs[key] = word.lower() == 'on'
    return pairs


def _key(text: str) -> Any:
    return text if text == 'No' else _value(text, {})  # nobelium


def _value(text: str, calls: Mapping[str, Any]) -> Any:
    if not text:
        raise ValueError('a value is missing')
    if text[0] == '{' and text[-1] == '}':
        return _pairs(_items(text[1:-1]), ':', calls)
    if text[0] in '([' and text[-1] in ')]':
        return [_value(item, calls) for item in _items(text[1:-1])]
    match = re.fullmatch(r'(\w+)\((.*)\)', text, re.DOTALL)
    # sz(dzp) is the name of a basis.
    if match and not re.fullmatch(r'[sdtq]zp?\(\w+\)', text):
        if match[1] not in calls:
            raise ValueError(unknown('call', match[1], calls))
        items = _items(match[2])
        keyed = [item for item in items if len(_split(item, '=')) > 1]
        return calls[match[1]](
            *(_value(item, calls) for item in items if item not in keyed),
            **_pairs(keyed, '=', calls))
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        if NAME.fullmatch(text):
            return text
        raise ValueError(f'{text!r} is neither a number nor a name; '
                         'expressions are not evaluated') from None


def check_parameters(parameters: Mapping[str, Any]) -> None:
    known = [name for name in parameter_names() if name not in ('filename', 'mixer')]
    if 'mixer' in parameters:
        raise ValueError('give the mixers to compare on their own, '
                         'not among the parameters')
    for name in parameters:
        if name not in known:
            raise ValueError(unknown('GPAW parameter', str(name), known))
    if 'mode' not in parameters:
        raise ValueError('GPAW needs the parameter mode: pw, fd or lcao')


def parse_parameters(text: str) -> dict[str, Any]:
    """As in ``mode=PW(400),kpts={density:4},xc=PBE``."""
    names = ('PW', 'FD', 'LCAO', 'FermiDirac', 'MethfesselPaxton',
             'MarzariVanderbilt')
    calls = {name: from_gpaw_package(name) for name in names}
    parameters = _pairs(_items(text), '=', CLASSES | calls | {'Adaptive': Adaptive})
    # The datasets with fewer electrons have a number for a name, as in {Na:1}.
    if isinstance(setups := parameters.get('setups'), dict):
        parameters['setups'] = {key: str(name) for key, name in setups.items()}
    elif isinstance(setups, int):
        parameters['setups'] = str(setups)
    return parameters


def parse_eigensolver(text: str) -> Any:
    """``adaptive``, ``default``, or GPAW's own, as in ``{name:ppcg,niter:3}``."""
    if text.strip().lower() in ('adaptive', 'adaptive()'):
        return Adaptive()
    value = _value(text.strip(), {})
    name = value.get('name') if isinstance(value, dict) else value
    if name not in GPAW_EIGENSOLVERS:
        raise ValueError(unknown('eigensolver', str(name),
                                 ['adaptive', *GPAW_EIGENSOLVERS]))
    return None if value == 'default' else value


def parse_mixer(text: str) -> Any:
    """A name, a call such as ``Broyden2(beta=0.5)``, or a dictionary."""
    name, bracket, rest = text.strip().partition('(')
    if name.startswith('{'):
        return with_ours({'mixer': _value(text.strip(), CLASSES)})['mixer']
    if name in GPAW_MIXER_CALLS:
        return _value(f'{name}({rest if bracket else ")"}',
                      {name: from_gpaw_package(name)})
    if name.lower() in GPAW_MIXERS and not bracket:
        return dict(GPAW_MIXERS[name.lower()])
    if not issubclass(kind := class_named(name), Mixer):
        raise ValueError(f'{name} is no mixer')
    call = f'{kind.__name__}({rest if bracket else ")"}'
    if _split(call, ',') != [call] or not call.endswith(')'):
        raise ValueError(f'expected one mixer, not {text!r}')
    return _value(call, CLASSES | {kind.__name__: kind})
