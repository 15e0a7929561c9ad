"""Write the manual's tables from ``results.csv``, and the API's from its docstrings.

With a benchmark's results file as its argument, it first stores the runs in that file.
A table stands between the lines "<!-- NAME -->" and "<!-- end -->".
"""

import csv
import re
import sys
from pathlib import Path
from statistics import geometric_mean

import gpaw_mixers as gm

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / 'benchmarks/results.csv'
PAGES = [ROOT / 'README.md', ROOT / 'docs/benchmarks.md', ROOT / 'docs/api.md']
# By suite, its row in the README
KINDS = {
    'unseen': 'Ground states: {} adsorbates, oxides, defects, molecules and clusters',
    'large': 'Large cells: {} of 31 to 72 atoms, with forces',
    'relaxations': 'Whole relaxations: {}, with `follow_forces`',
    'electrodes': 'Electrodes and solvents: {} set potentials and molecules',
    'high-cutoff': 'High cutoffs: {} crystals at 800 eV',
    'paths': 'Moving atoms: {} relaxations, dynamics and new cells, per exact step',
    'hybrids': 'Hybrid functionals: {} crystals and molecules',
    'meta-gga': 'Meta-GGAs: {} crystals',
    'levels': 'Fixed density: {} band structures, dense meshes and sets of empty bands',
    'lcao': 'lcao mode: {} systems'}


def stored(suite=None):
    with RESULTS.open(encoding='utf-8', newline='') as file:
        return [row for row in csv.DictReader(file) if suite in (None, row['suite'])]


def store(results):
    runs = {(run.system, run.mixer): run for run in gm.Comparison.load(results)}
    rows = stored()
    for row in rows:
        if ours := runs.get((row['system'], 'auto + adaptive')):
            default = runs[row['system'], 'default']
            for name, run in ('default', default), ('ours', ours):
                row[name] = f'{run.iterations:.3g}' if run.converged else 'fails'
                if row[f'{name} geometries']:  # a first iteration has no residual
                    row[f'{name} geometries'] = run.residuals.count(None)
            row['cpu'] = f'{ours.cpu / default.cpu:.3f}' * (
                ours.converged and default.converged)
    with RESULTS.open('w', encoding='utf-8', newline='') as file:
        writer = csv.DictWriter(file, rows[0], lineterminator='\n')
        writer.writeheader()
        writer.writerows(rows)


def cpu_ratios(suite):
    return [float(row['cpu']) for row in stored(suite) if row['cpu']]


def mean_ratio(suite, column=''):
    ratios = [float(row[f'ours{column}']) / float(row[f'default{column}'])
              for row in stored(suite) if row['cpu'] and row[f'ours{column}']]
    return f'{geometric_mean(ratios):.2f}' if ratios else ''


def of_suite(suite):
    rows = stored(suite)
    columns = [each for each in ('', ' geometries') if rows[0][f'ours{each}']]
    names = [side + each for each in columns for side in ('default', 'ours')]
    means = [cell for each in columns for cell in ('1', mean_ratio(suite, each))]
    return [['system', *names, 'CPU ratio'],
            *([row['system'], *map(row.get, names),
               row['cpu'] and f'{float(row["cpu"]):.2f}'] for row in rows),
            ['ratio', *means, f'{geometric_mean(cpu_ratios(suite)):.2f}']]


def headline():
    return [['kind of work', 'CPU time', 'best and worst', 'iterations'], *(
        [kind.format(len(stored(suite))), f'{geometric_mean(ratios):.2f}',
         f'{min(ratios):.2f} to {max(ratios):.2f}', mean_ratio(suite)]
        for suite, kind in KINDS.items() for ratios in [cpu_ratios(suite)])]


def api():
    return [['name', 'what it is'], *(
        [f'`{name}`', getattr(gm, name).__doc__.splitlines()[0].replace('``', '`')]
        for name in sorted(gm.__all__, key=str.lower))]


def with_tables(text):
    def table(match):
        made = {'headline': headline, 'api': api}.get(name := match[1])
        header, *rows = made() if made else of_suite(name)
        rows = [header, ['---'] * len(header), *rows]
        lines = '\n'.join(f'| {" | ".join(row)} |' for row in rows)
        return f'<!-- {name} -->\n\n{lines}\n\n<!-- end -->'

    return re.sub(r'(?s)<!-- ([\w-]+) -->\n.*?<!-- end -->', table, text)


if __name__ == '__main__':
    for results in sys.argv[1:]:
        store(results)
    for page in PAGES:
        page.write_text(with_tables(page.read_text('utf-8')), 'utf-8')
