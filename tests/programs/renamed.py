"""Rename each name that we rely on, in a copy of GPAW; write what we then say."""

import json
import multiprocessing
import os
import re
import shutil
import sys
import warnings
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import ase.calculators.calculator  # noqa: F401  (slow imports, which children share)
import ase.dft.bandgap  # noqa: F401
import scipy.signal  # noqa: F401

from gpaw_mixers.adapter.hooks import names

COPY = Path('copy/gpaw').resolve()


@contextmanager
def renamed(name, paths):
    # No module of that name
    word = re.compile(rf'(?<!gpaw\.new\.)\b{name}\b(?! import)')
    texts = {path: text for path in paths
             if name in (text := SOURCES[path]) and word.search(text)}
    times = {path: path.stat().st_mtime_ns for path in texts}
    for path, text in texts.items():
        path.write_text(word.sub(f'{name}_renamed' if name.isidentifier() else '99.0',
                                 text), 'utf-8')
    yield
    for path, text in texts.items():
        path.write_text(text, 'utf-8')
        os.utime(path, ns=2 * (times[path],))  # its copied bytecode is valid again


def messages(action, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always')
        try:
            action(*arguments)
        except RuntimeError as error:
            warnings.warn(str(error), stacklevel=1)
    return [str(each.message) for each in caught
            if str(each.message).startswith('gpaw-mixers')]


def run_in_two_cells():
    import small_systems as systems

    import gpaw_mixers as gm

    atoms = systems.converge(systems.h2(), gm.Auto(), eigensolver=gm.Adaptive())
    atoms.set_cell(1.01 * atoms.cell)
    expected = systems.energy((atoms, systems.h2()[1]), None)
    assert abs(atoms.get_potential_energy() - expected) < 1e-4


def in_a_child(*arguments):
    with multiprocessing.get_context('fork').Pool(1) as pool:
        return pool.apply(messages, arguments)


assert 'gpaw' not in sys.modules
sys.dont_write_bytecode = True
shutil.copytree(Path(find_spec('gpaw').origin).parent, COPY,
                ignore=shutil.ignore_patterns('test'))
sys.path.insert(0, str(COPY.parent))
SOURCES = {path: path.read_text('utf-8') for path in COPY.rglob('*.py')}
result = {}
if sys.argv[1:]:
    for name in sys.argv[1:]:
        with renamed(name, SOURCES):
            result[name] = in_a_child(run_in_two_cells)
else:
    for part, reliances in names.RELIANCES.items():
        for reliance in reliances:
            module = COPY / reliance.owner.partition(':')[0].replace('.', '/')
            own = [module / '__init__.py' if module.is_dir()
                   else module.with_suffix('.py')]
            for name in reliance.names.split():
                # Words such as "log" also name other things in other modules.
                with renamed(name, SOURCES if '_' in name else own):
                    result[f'{part} {name} {reliance.owner}'] = in_a_child(
                        names.check, part)
Path('result.json').write_text(json.dumps(result))
