"""Print docs/api.md, from the docstrings. An undescribed parameter is an error."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import gpaw_mixers as gm
from gpaw_mixers import models

# The package makes these, so users need none of their arguments.
RESULTS = (gm.Trace, gm.Comparison, gm.States, gm.State)
METHODS = {gm.Mixer: 'to_dict to_json method', gm.Method: 'propose secant_step step',
           gm.Trace: 'series spectrum forecast plot save load',
           gm.Comparison: 'plot save load', gm.States: 'plot save load',
           gm.State: 'restart'}


def parsed(thing: Any) -> tuple[str, dict[str, str]]:
    """The text, and the descriptions of the parameters or attributes."""
    text, *table = re.split(r'\n\n(?:Args|Attributes):\n', inspect.cleandoc(
        thing.__doc__ or '').replace('``', '`'))
    entries = re.findall(r'(?ms)^    (\w+): (.*?)(?=^    \w+: |\Z)', ''.join(table))
    text = re.sub(r'::\n', ':\n', text)
    return text, {name: ' '.join(words.split()) for name, words in entries}


def entry(name: str, thing: Any, level: int = 3) -> Iterator[str]:
    text, described = parsed(thing)
    yield f'{"#" * level} {name}'
    shown = list(described)
    if thing not in RESULTS:
        own = [each.replace(annotation=each.empty)
               for each in inspect.signature(thing).parameters.values()
               if each.name != 'self']
        for base in getattr(thing, '__mro__', ())[1:]:
            described = parsed(base)[1] | described
        if missing := [each.name for each in own if each.name not in described]:
            raise SystemExit(f'the docstring of {name} lacks {", ".join(missing)}')
        shared = {}
        if inspect.isclass(thing) and gm.Mixer in thing.__mro__[1:]:
            shared = inspect.signature(gm.Mixer).parameters
            own = [each for each in own if each.name == 'history'
                   or each.name not in shared
                   or each.default != shared[each.name].default]
        shown = [each.name for each in own if each.name not in shared]
        yield f'`{name}{str(inspect.Signature(own))[:-1]}{", ..." * bool(shared)})`'
    yield text
    if shown:
        yield '\n'.join(f'- `{key}`: {described[key]}' for key in shown)
    for method in METHODS.get(thing, '').split():
        yield from entry(f'{name}.{method}', getattr(thing, method), level + 1)


def page() -> Iterator[str]:
    left = {name: getattr(gm, name) for name in gm.__all__ if name != 'models'}
    yield '# API'
    yield ('These are all the public names; submodules are internal. '
           '`scripts/api_page.py` writes\nthis page from the docstrings. In a mixer, '
           '`...` stands for the other settings of\n[`Mixer`](#mixer).')
    for title, belongs in [
            ('For GPAW', lambda each: each in (gm.Auto, gm.Adaptive, gm.register)),
            ('Functions', inspect.isfunction),
            ('Results', lambda each: each in RESULTS),
            ('Base classes', lambda each: each in (gm.Mixer, gm.Method)),
            ("The papers' mixers", lambda each: issubclass(each, gm.Mixer)),
            ('Preconditioners', inspect.isclass)]:
        yield f'## {title}'
        for name in [name for name, each in left.items() if belongs(each)]:
            yield from entry(name, left.pop(name))
    yield '## models'
    yield parsed(models)[0]
    for name in models.__all__:
        yield from entry(f'models.{name}', getattr(models, name))


if __name__ == '__main__':
    print('\n\n'.join(page()))
