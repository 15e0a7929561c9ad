"""The docs, the notebooks and the examples, run as a reader would."""

import doctest
import inspect
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from ase.build import molecule
from gpaw import GPAW
from nbclient import NotebookClient

import gpaw_mixers as gm
from gpaw_mixers.cli import _parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', *sorted((ROOT / 'docs').glob('*.md'))]


def samples(page, language):
    return '\n'.join(re.findall(f'```{language}\n(.*?)```',
                                page.read_text(encoding='utf-8'), re.DOTALL))


@pytest.mark.parametrize('page', [page for page in PAGES if samples(page, 'python')],
                         ids=lambda page: page.name)
def test_python_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path('sample.py').write_text(samples(page, 'python'), encoding='utf-8')
    assert runpy.run_path('sample.py').keys() & set(gm.__all__)


def test_commands_in_the_docs_parse():
    text = '\n'.join(samples(page, 'sh') for page in PAGES).replace('\\\n', '')
    commands = re.findall('^gpaw-mixers (.*)', text, re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        _parser().parse_args(shlex.split(command, comments=True))


PUBLIC = {name: getattr(gm, name) for name in gm.__all__}
CLASSES = [each for each in [*PUBLIC.values(), *map(vars(gm.models).get,
                                                    gm.models.__all__)]
           if inspect.isclass(each)]


@pytest.mark.parametrize('kind', CLASSES)
def test_each_public_class_has_an_example_that_runs(kind):
    names = PUBLIC | {'np': np, 'GPAW': GPAW, 'molecule': molecule}
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(
        kind.__doc__, names, kind.__name__, None, None))
    assert result.attempted and not result.failed


def test_the_command_page_has_every_flag():
    page = (ROOT / 'docs/command.md').read_text(encoding='utf-8')
    for name, command in _parser()._subparsers._group_actions[0].choices.items():
        row = next(line for line in page.splitlines() if line.startswith(f'| `{name}'))
        assert all(action.option_strings[0] in row for action in command._actions[1:]
                   if action.option_strings), name


def test_the_site_builds_without_warnings(tmp_path):
    subprocess.run([sys.executable, '-m', 'mkdocs', 'build', '--strict', '-d',
                    tmp_path], cwd=ROOT, check=True)
    page = (tmp_path / 'api/index.html').read_text(encoding='utf-8')
    assert [name for name in PUBLIC if f'id="gpaw_mixers.{name}"' not in page] == []


@pytest.mark.slow
@pytest.mark.parametrize('name, expected', [('comparing', 'data:image/png'),
                                            ('rescuing', 'Charge sloshing')])
def test_notebook(name, expected, tmp_path):
    notebook = nbformat.read(ROOT / f'examples/{name}.ipynb', as_version=4)
    assert expected in str([cell.get('outputs') for cell in notebook.cells])  # stored
    NotebookClient(notebook, resources={'metadata': {'path': tmp_path}}).execute()
    assert expected in str([cell.get('outputs') for cell in notebook.cells])


@pytest.mark.slow
@pytest.mark.exhaustive
def test_an_example_script(tmp_path):
    output = subprocess.check_output(
        [sys.executable, ROOT / 'examples/si.py', '--jobs', '1'],
        cwd=tmp_path, text=True)
    assert output.count(' converged') == 6
    assert (tmp_path / 'si.png').exists()
