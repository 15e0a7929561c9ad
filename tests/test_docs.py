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
from launching import launch
from nbclient import NotebookClient

import gpaw_mixers as gm
from gpaw_mixers.cli import _parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / 'README.md', *sorted((ROOT / 'docs').glob('*.md'))]


def samples(page, language):
    return '\n'.join(re.findall(f'```{language}\n(.*?)```',
                                page.read_text(encoding='utf-8'), re.DOTALL))


@pytest.mark.slow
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


def test_the_tables_are_those_of_the_stored_results():
    tables = runpy.run_path(ROOT / 'benchmarks/tables.py')
    for page in tables['PAGES']:
        text = page.read_text(encoding='utf-8')
        assert '<!-- end -->' in text and tables['with_tables'](text) == text, page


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
    assert 'int([x])' not in page  # the docstring of a setting's type


@pytest.mark.slow
@pytest.mark.parametrize('name, expected', [('comparing', 'data:image/png'),
                                            ('rescuing', 'Charge sloshing')])
def test_notebook(name, expected, tmp_path):
    notebook = nbformat.read(ROOT / f'examples/{name}.ipynb', as_version=4)
    assert expected in str([cell.get('outputs') for cell in notebook.cells])  # stored
    NotebookClient(notebook, resources={'metadata': {'path': tmp_path}}).execute()
    assert expected in str([cell.get('outputs') for cell in notebook.cells])


# By script: what it must print, and the changes that make a slow one coarser. The
# numbers with a tolerance of 0.002 are the energies with GPAW's default mixer.
EXAMPLES = {
    'ch4': ({r'(\S+) eV': (-24.741, 0.002)}, {}),
    'c60': ({r'(\S+) eV': (-362.821, 0.002)},
            {'else 0.3,': 'else 0.36,', 'vacuum=3': 'vacuum=2'}),
    'si': ({r'(\S+) eV': (-11.658, 0.002)}, {}),
    'c6h6': ({r'(\S+) eV': (-80.352, 0.002)}, {}),
    'h_on_al': ({r'(\S+) eV': (-25.348, 0.002)}, {}),
    'co3': ({r'(\S+) eV': (-15.397, 0.002), r'moment: (\S+)': (7, 0.01)}, {}),
    'relaxation': ({r'angle: (\S+)': (104.2, 1), r'bond: (\S+)': (0.97, 0.01)},
                   {'vacuum=3.5': 'vacuum=2.6'}),
    'equation_of_state': ({r'constant: (\S+)': (4.04, 0.01),
                           r'modulus: (\S+)': (77, 3)}, {'PW(300)': 'PW(230)'}),
    'convergence_series': ({r'8 x 8 x 8: (\S+)': (0, 1),
                            r'energy: (\S+)': (-10.79, 0.01)}, {}),
    'charging_curve': ({r'capacitance: (\S+)': (21, 3)}, {
        'PW(200)': 'PW(150)', '(6, 6, 1)': '(4, 4, 1)', ', 3.6, 3.2]': ']'}),
    'band_structure': ({r'gap: (\S+)': (0.57, 0.02)}, {}),
    'hybrid_gap': ({r'PBE gap: (\S+)': (0.69, 0.02),
                    r'HSE06 gap: (\S+)': (1.34, 0.03)}, {}),
    # So few k-points make J2 five times too strong.
    'exchange_constants': ({r'J2 .* (\S+)\n': (-78, 2)}, {
        'PW(500)': 'PW(350)', '(2, 2, 4)': '(1, 1, 2)', "'PBE'": "'LDA'"})}


@pytest.mark.slow
@pytest.mark.parametrize('script', sorted((ROOT / 'examples').glob('*.py')),
                         ids=lambda script: script.stem)
def test_an_example_runs_when_it_is_copied_elsewhere(script, tmp_path):
    (expected, coarser), text = EXAMPLES[script.stem], script.read_text('utf-8')
    for fine, coarse in coarser.items():
        assert fine in text
        text = text.replace(fine, coarse)
    (tmp_path / 'copied.py').write_text(text, 'utf-8')
    program = 'import quick_gpaw, runpy; runpy.run_path("copied.py", None, "__main__")'
    output = launch('installed', ['-c', program], tmp_path, MPLBACKEND='agg')
    for pattern, (value, tolerance) in expected.items():
        assert float(re.search(pattern, output)[1]) == pytest.approx(value,
                                                                     abs=tolerance)
