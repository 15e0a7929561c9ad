"""Install from a wheel and from a git URL, and run outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPT = """
from ase.build import molecule
from gpaw import GPAW
import gpaw_mixers

atoms = molecule('H2', vacuum=2.0)
atoms.calc = GPAW(mode='fd', h=0.3, mixer=gpaw_mixers.Broyden2(), txt=None)
atoms.get_potential_energy()
print(gpaw_mixers.__file__, gpaw_mixers.get_trace(atoms.calc).converged)
"""


def run(*command, **options):
    return subprocess.check_output(command, text=True, **options)


def as_wheel(source):
    run(sys.executable, '-m', 'build', '--wheel', source)
    return next(source.glob('dist/*.whl'))


def as_git_url(source):
    for arguments in (['init'], ['add', '.'], ['commit', '-m', 'Copy']):
        run('git', '-c', 'user.name=test', '-c', 'user.email=test@example.invalid',
            '-c', 'commit.gpgsign=false', *arguments, cwd=source)
    return f'git+{source.as_uri()}'


@pytest.mark.slow
@pytest.mark.parametrize('packed', [as_wheel, as_git_url])
def test_installed_copy(packed, tmp_path):
    source, site = tmp_path / 'source', tmp_path / 'site'
    shutil.copytree(ROOT / 'gpaw_mixers', source / 'gpaw_mixers',
                    ignore=shutil.ignore_patterns('__pycache__'))
    for name in ('pyproject.toml', 'README.md', 'LICENSE'):
        shutil.copy(ROOT / name, source)
    run(sys.executable, '-m', 'pip', 'install', '--no-deps', '--target', site,
        packed(source))
    outside = {'cwd': tmp_path, 'env': {**os.environ, 'PYTHONPATH': str(site)}}
    assert run(sys.executable, '-c', SCRIPT, **outside).split() == [
        str(site / 'gpaw_mixers/__init__.py'), 'True']
    assert 'Broyden2(' in run(site / 'bin/gpaw-mixers', 'list', **outside)
    assert (site / 'gpaw_mixers/py.typed').exists()
