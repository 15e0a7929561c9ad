"""Imports run one way, and only the adapter imports GPAW."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

from gpaw_mixers.adapter.hooks.names import RELIANCES

PACKAGE = Path(__file__).parents[1] / 'gpaw_mixers'
LAYERS = ['__main__', '__init__', '_moved', '_public', 'cli', 'sweep', 'suites',
          'search', 'comparison', 'calculators', 'registration', 'fixed_point',
          'models', 'mixers', 'adapter', 'diagnostics', 'scf', 'response', 'exchange',
          'system', 'eigen', 'methods', 'linalg', 'support', 'tuning']
MODULES = {'.'.join(path.relative_to(PACKAGE.parent).with_suffix('').parts): path
           for path in PACKAGE.rglob('*.py')}


def imported(path):
    """Also inside functions and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text(encoding='utf-8'))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f'{path} has a relative import'
            yield from (f'{node.module}.{alias.name}' for alias in node.names)


def ours(name):
    parent = name.rpartition('.')[0]
    return next(module for module in (name, f'{name}.__init__', parent,
                                      f'{parent}.__init__') if module in MODULES)


def layer(module):
    return LAYERS.index(module.split('.')[1])


def test_imports_run_down_the_layers_with_no_circle():
    graph = {}
    for module, path in MODULES.items():
        names = list(imported(path))
        if layer(module) != LAYERS.index('adapter'):
            assert 'gpaw' not in {name.split('.')[0] for name in names}, module
        graph[module] = {ours(name) for name in names if name.startswith('gpaw_mixers')}
        assert [each for each in graph[module] if layer(each) < layer(module)] == [], (
            module)
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES) > 50


def test_only_the_hooks_reach_into_gpaw_and_each_private_name_is_listed():
    listed = {name for part in RELIANCES.values() for reliance in part
              for name in reliance.names.split()}
    for module, path in MODULES.items():
        text, in_hooks = path.read_text(encoding='utf-8'), '.hooks.' in module
        if not in_hooks:
            assert not re.search(r'f_locals|_getframe|intercept_once|calling_object'
                                 r'|called_by|gpaw_frames', text), module
        if '.adapter.' in module:
            private = set(re.findall(r'(?<!self|.cls|.sys)\.(_[a-zA-Z]\w*)', text))
            assert private - {'_gpaw_mixers_patched'} <= (listed if in_hooks else set())
