"""Imports run one way, and the mathematics is free of GPAW."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

from gpaw_mixers import door
from gpaw_mixers.seam.extending import Extension

PACKAGE = Path(__file__).parents[1] / 'gpaw_mixers'
FEATURES = ['mixing', 'diagnostics', 'electrodes', 'hybrids', 'stand_ins', 'screening',
            'eigensolver']
LAYERS = ['__main__', '__init__', '_public', '_pickles', 'cli', 'sweep', 'suites',
          'search', 'comparison', 'verification', 'relaxation', 'calculators',
          'restarting', 'registration', 'fixed_point', 'models', 'mixers', 'door',
          'joined_loop', *FEATURES, 'seam', 'system', 'methods', 'linalg', 'support']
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
        graph[module] = {ours(name) for name in names if name.startswith('gpaw_mixers')}
        assert [each for each in graph[module] if layer(each) < layer(module)] == [], (
            module)
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES) > 50


TREES = {module: ast.parse(path.read_text(encoding='utf-8'))
         for module, path in MODULES.items()}


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def is_glue(name):
    return bool(re.match(r'gpaw\b|gpaw_mixers.(door|joined_loop|seam|\w+\.gpaw_)',
                         name))


def test_only_the_seam_and_files_named_for_gpaw_touch_it():
    for module, path in MODULES.items():
        if not is_glue(module):
            glue = list(filter(is_glue, imported(path)))
            assert not [name for name in glue if not name.startswith('gpaw_')], module
            assert not glue or layer(module) < LAYERS.index('door'), module


def test_only_the_ways_in_read_the_stack():
    readers = {module.removeprefix('gpaw_mixers.') for module in TREES if re.search(
        'f_locals|_getframe|walk_stack|seam.callers', ast.unparse(TREES[module]))}
    assert readers == {'door', 'seam.callers', 'seam.disguises', 'seam.legacy',
                       'seam.patching', 'seam.starting'}


def test_no_version_number_decides_anything():
    assert not [module for module, tree in TREES.items() for node in nodes(tree, ast.If)
                if '__version__' in ast.unparse(node.test)]


def test_the_door_names_each_extension():
    def below(kind):
        return {each for child in kind.__subclasses__()
                for each in (child, *below(child))}

    for module in filter(is_glue, MODULES):
        import_module(module)
    ours = {kind.__name__ for kind in below(Extension)
            if kind.__module__ in MODULES and kind is getattr(
                import_module(kind.__module__), kind.__name__)} - {'StandIn', '_Solves'}
    table = door.__doc__.split('\n\n')[2]
    assert set(re.findall(r'\b[A-Z]\w+', table)) == ours


def test_no_class_for_mypy_alone_is_asked_about_at_run_time():
    for module, path in MODULES.items():
        for_mypy = {name.rpartition('.')[2] for name in imported(path)
                    if '.seam.types.' in name}
        real = {name.rpartition('.')[2] for name in imported(path)
                if name.startswith('gpaw.')}
        assert not [call for call in nodes(TREES[module], ast.Call)
                    if ast.unparse(call.func) == 'isinstance' and {
                        name.id for name in nodes(call.args[1], ast.Name)
                    } & for_mypy - real], module


def test_a_class_name_means_one_thing():
    counts = Counter(node.name for tree in TREES.values()
                     for node in nodes(tree, ast.ClassDef))
    # That mixer's settings and its update have the method's name.
    assert {name for name in counts if counts[name] > 1} == {'EirolaNevanlinna'}


def test_each_class_says_first_what_it_is():
    """So its docstring begins with a noun, or with the equation that it stands for."""
    unfit = re.compile(r'$|``|(It|Its|All|For|Of|With|Without|On|In|After|Each|Their'
                       r'|GPAW (?!.s)|\w+s(?= (a|the|where|up) ))\b')
    assert [node.name for tree in TREES.values() for node in nodes(tree, ast.ClassDef)
            if unfit.match(ast.get_docstring(node) or '')] == []
