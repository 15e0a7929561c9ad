"""Whether the GPAW in this process is, line for line, the one that our tests ran on."""

import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache, partial, partialmethod
from pathlib import Path
from types import FunctionType
from typing import Any

# CONTRIBUTING.md says how a new release gets here.
TESTED = ('e77f2ba7068777ed',)
# With the modules at GPAW's top, these hold all that a stand-in is equal to.
FOLDERS = ('core', 'lcao', 'new', 'old', 'solvation', 'sphere', 'utilities', 'xc')
LIBRARIES = frozenset({'gpaw', 'gpaw_mixers', 'ase', 'numpy', 'scipy', 'cupy', '_gpaw',
                       'uarray', *sys.stdlib_module_names} - {'unittest'})


@cache
def digest() -> str:
    """Of its Python files, but for the version. A checkout's C may differ too."""
    import gpaw

    top, found = Path(gpaw.__file__).parent, hashlib.sha1()
    for path in sorted([*top.glob('*.py'), *(
            path for name in FOLDERS for path in (top / name).rglob('*.py'))]):
        text = path.read_bytes()
        found.update(re.sub(rb'\n__version__ = .*', b'', text)
                     if path.name == '__init__.py' else text)
    return 'a checkout' if (top.parent / '.git').exists() else found.hexdigest()[:16]


def is_foreign(value: Any) -> bool:
    """Whether it runs a user's code. ``functools.wraps`` cannot hide its globals."""
    if isinstance(value, FunctionType):
        module = value.__globals__.get('__name__', '')
        return (module.partition('.')[0] not in LIBRARIES
                and not module.startswith('namedtuple_')
                or is_foreign(getattr(value, '__wrapped__', None)))
    if isinstance(value, partial | partialmethod):
        return is_foreign(value.func)
    if isinstance(value, property):
        return is_foreign(value.fget)
    if hasattr(type(value), '__func__'):
        return is_foreign(value.__func__)
    kind = value if isinstance(value, type) else type(value)
    return callable(value) and kind.__module__.partition('.')[0] not in LIBRARIES


def patches() -> Iterator[Any]:
    """What a user has put in the place of those files' functions and methods."""
    for name, module in list(sys.modules.items()):
        parts = name.split('.')
        if parts[0] == 'gpaw' and (len(parts) < 3 or parts[1] in FOLDERS):
            own = vars(module)
            for value in filter(callable, list(own.values())):
                is_class = isinstance(value, type) and value.__module__ == name
                for each in vars(value).values() if is_class else [value]:
                    is_native = type(each) is FunctionType and each.__globals__ is own
                    if not is_native and is_foreign(each):
                        yield each
