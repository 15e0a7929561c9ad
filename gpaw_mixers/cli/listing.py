"""Show the mixers and their settings."""

import argparse
import inspect
from typing import Any

from ase.parallel import parprint

from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.catalogue import MIXERS
from gpaw_mixers.mixers.preconditioners import PRECONDITIONERS
from gpaw_mixers.support.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(args: argparse.Namespace) -> int:
    shared = Mixer()._values()

    def own_settings(kind: Any) -> str:
        return ', '.join(f'{name}={value!r}' for name, value in kind()._values().items()
                         if name == 'history' or shared.get(name, ...) != value)

    for kind in MIXERS:
        summary = (inspect.getdoc(kind) or '').partition('\n')[0]
        parprint(f'{kind.__name__}({own_settings(kind)})\n    {summary}')
    parprint("default, gpaw-pulay\n    GPAW's own, for compare and benchmark.")
    parprint('Adaptive()\n    Our eigensolver, for eigensolver= and -e.\n')
    parprint(Table(['preconditioner', 'settings'], [
        [kind.__name__, own_settings(kind)] for kind in PRECONDITIONERS.values()]))
    parprint()
    parprint(Table(['setting of every mixer', 'default'],
                   [[name, repr(value)] for name, value in shared.items()][1:]))
    return 0
