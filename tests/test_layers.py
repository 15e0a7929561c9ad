"""Imports run one way, and only the adapter imports GPAW."""

import ast
import re
from collections import defaultdict
from contextlib import ExitStack
from graphlib import TopologicalSorter
from pathlib import Path
from types import CodeType, FrameType

import numpy as np
import pytest
from ase import Atoms
from scipy import linalg

from gpaw_mixers.adapter.hooks.names import READ, RELIANCES

PACKAGE = Path(__file__).parents[1] / 'gpaw_mixers'
LAYERS = ['__main__', '__init__', '_moved', '_public', 'cli', 'sweep', 'suites',
          'search', 'comparison', 'verification', 'relaxation', 'calculators',
          'registration', 'fixed_point', 'models', 'mixers', 'adapter', 'stand_ins',
          'solvent', 'diagnostics', 'scf', 'response', 'exchange', 'system', 'eigen',
          'methods', 'linalg', 'support', 'tuning']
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


TREES = {module: ast.parse(path.read_text(encoding='utf-8'))
         for module, path in MODULES.items()}
CHECKED = {name for part in RELIANCES.values() for reliance in part
           for name in reliance.names.split()} | {
               '_gpaw_mixers_patched', 'method', 'self', 'nolabel', 'func'}  # others'
# The functions that take a name of GPAW's as text, or as a keyword
BY_NAME = {'hasattr', 'getattr', 'called_by', 'calling_object', 'changed', 'update',
           'intercept_once', 'get', 'pop', 'map'}
# These ask about objects that are not GPAW's: a user's map, any value, ours, spglib.
GENERIC = {'fixed_point', 'comparison.fingerprint', 'diagnostics.measures',
           'search.equivalence'}


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def names_that_are_not_gpaws():
    found = {name for owner in (np, np.ndarray, np.dtype, np.ufunc, np.random,
                                np.linalg, linalg, Atoms, dict, list, set, str, slice,
                                Path, re, KeyError, ExitStack, FrameType, CodeType)
             for name in dir(owner)}
    for tree in TREES.values():
        found |= {node.attr for node in nodes(tree, ast.Attribute)
                  if getattr(node.value, 'id', '') == 'self'}
        for owner in [tree, *nodes(tree, ast.ClassDef)]:
            for line in owner.body:
                found |= {getattr(line, 'name', '')} | {
                    name.id for name in nodes(line, ast.Name)
                    if isinstance(line, ast.Assign | ast.AnnAssign)
                    and isinstance(name.ctx, ast.Store)}
    return found


def called(call):
    return getattr(call.func, 'id', None) or getattr(call.func, 'attr', '')


def names_as_text(tree):
    """Those that are tried, intercepted, or compared with a frame's."""
    for call in nodes(tree, ast.Call):
        if called(call) in BY_NAME:
            own = call.args[1:2] if called(call) == 'intercept_once' else call.args
            yield from (each.arg for each in call.keywords if each.arg)
            yield from (text.value for each in own
                        for text in nodes(each, ast.Constant))
    for loop in nodes(tree, ast.GeneratorExp):
        if BY_NAME.intersection(map(called, nodes(loop.elt, ast.Call))):
            yield from (text.value for text in nodes(loop.generators[0], ast.Constant))
    for test in nodes(tree, ast.Compare):
        if 'co_name' in ast.dump(test.left) or '__name__' in ast.dump(test.left):
            yield from (text.value for each in test.comparators
                        for text in nodes(each, ast.Constant))


def unlisted(trees=TREES):
    """By the list that lacks them. One whose loss raises no error must be checked."""
    others, found = names_that_are_not_gpaws(), defaultdict(set)
    for module, tree in trees.items():
        if '.adapter.' not in module or module.endswith('.names'):
            continue
        modules = {name.split('.')[0] for name in imported(MODULES[module])} - {'gpaw'}
        for node in nodes(tree, ast.Attribute):
            root = ast.unparse(node).split('.')[0]
            if node.attr in others or node.attr.startswith('__') or root in modules:
                continue
            if isinstance(node.ctx, ast.Store) or node.attr.startswith('_'):
                found['RELIANCES'] |= {node.attr} - CHECKED
            else:
                found['READ'] |= {node.attr} - CHECKED - set(READ.split())
        if '.hooks.' in module:
            found['RELIANCES'] |= {name for name in names_as_text(tree)
                                   if str(name).isidentifier() and isinstance(name, str)
                                   and not name.startswith('__')} - CHECKED
    return {key: names for key, names in found.items() if names}


def test_each_name_of_gpaws_that_we_use_is_listed():
    assert unlisted() == {}


@pytest.mark.parametrize('line, where', [
    ('wfs.unheard_of', 'READ'), ('wfs.unheard_of = 1', 'RELIANCES'),
    ("hasattr(wfs, 'unheard_of')", 'RELIANCES'),
    ("called_by('unheard_of')", 'RELIANCES'), ('changed(unheard_of=1)', 'RELIANCES')])
def test_a_name_that_is_not_listed_is_found(line, where):
    assert unlisted({'gpaw_mixers.adapter.hooks.loop': ast.parse(line)}) == {
        where: {'unheard_of'}}


def test_no_listed_name_is_out_of_use():
    used = {node.attr for tree in TREES.values() for node in nodes(tree, ast.Attribute)}
    assert set(READ.split()) - used == set()


def test_only_the_hooks_probe_gpaw_or_reach_into_it():
    for module, tree in TREES.items():
        if '.hooks.' in module:
            continue
        assert not re.search(r'f_locals|_getframe|intercept_once|calling_object'
                             r'|called_by|gpaw_frames', ast.unparse(tree)), module
        assert module.removeprefix('gpaw_mixers.') in GENERIC or not [
            call for call in nodes(tree, ast.Call) if called(call) == 'hasattr'
            or called(call) == 'getattr' and len(call.args) > 2], module
        if '.adapter.' in module:
            assert not re.findall(r'(?<!self|.cls)\._[a-zA-Z]', ast.unparse(tree))


def test_each_class_says_first_what_it_is():
    """So its docstring begins with a noun, or with the equation that it stands for."""
    unfit = re.compile(r'$|``|(It|Its|All|For|Of|With|Without|On|In|After|Each|Their'
                       r'|GPAW (?!.s)|\w+s(?= (a|the|where|up) ))\b')
    assert [node.name for tree in TREES.values() for node in nodes(tree, ast.ClassDef)
            if unfit.match(ast.get_docstring(node) or '')] == []
