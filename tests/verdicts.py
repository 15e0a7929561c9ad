"""Read a verdict as a user does."""

import re

import gpaw_mixers as gm


def said_in(log):
    """The verdict at the end of a log."""
    text = log.read_text(encoding='utf-8')
    tail = text[text.rindex('iter:'):]
    return '\n'.join(re.findall(r'(?m)^\(gpaw-mixers\) (?!measured|exact exc)(.*)',
                                tail))


def advice_of(diagnosis):
    """The first line that it offers, pasted into a call."""
    line = re.search(r'(?m)^    (.*)', str(diagnosis))[1]
    return eval(f'dict({line})', {name: getattr(gm, name) for name in gm.__all__})
