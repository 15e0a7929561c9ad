"""Draw the manual's pictures into docs/img.

Name one: time, failures, screening or relaxation.
``convergence RESULTS SYSTEM`` draws one system's runs from a benchmark's results file.
``sizes FILE`` draws what ``sizes.py`` has printed.
"""

import json
import sys
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import geometric_mean
from tempfile import NamedTemporaryFile
from time import process_time

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc100
from ase.units import Ha
from gpaw import GPAW, PW, FermiDirac, KohnShamConvergenceError
from matplotlib.figure import Figure
from tables import KINDS, cpu_ratios

import gpaw_mixers as gm
from gpaw_mixers.suites.systems import SYSTEMS

ROOT = Path(__file__).parents[1]


def convergence(results, system):
    labels = {'default': "GPAW's defaults", 'auto + adaptive': 'Auto() and Adaptive()'}
    runs = [run for run in gm.Comparison.load(results)
            if run.system == system and run.mixer in labels]
    for run in runs:
        run.mixer = labels[run.mixer]
    figure = gm.Comparison(runs).plot()
    figure.set_size_inches(5.5, 2.9)
    return figure


def time():
    figure = Figure((6, 3.4), layout='constrained')
    axes = figure.subplots()
    for suite, row in reversed(KINDS.items()):
        kind, ratios = row.partition(':')[0], cpu_ratios(suite)
        axes.plot([min(ratios), max(ratios)], [kind, kind], '0.7', linewidth=4)
        axes.plot(geometric_mean(ratios), kind, 'C0o')
    axes.set(xlim=(0, 1),
             xlabel="CPU time over GPAW's defaults: the mean, and its range")
    axes.spines[['top', 'right']].set_visible(False)
    return figure


def sizes(file):
    runs = list(map(json.loads, Path(file).read_text().splitlines()))
    figure = Figure((8.4, 3.4), layout='constrained')
    *times, memory = figure.subplots(1, 3, sharex=True)
    times[1].sharey(times[0])
    titles = {'default': "GPAW's defaults", 'ours': 'Auto() and Adaptive()'}
    for axes, variant, style in zip(times, titles, ['ks--', 'ko-'], strict=True):
        own = [run for run in runs if run['variant'] == variant]
        atoms = [run['atoms'] for run in own]
        axes.loglog(atoms, [sum(run['seconds'].values()) for run in own], style,
                    label='all')
        for part in ('eigensolver', 'potential', 'set-up', 'forces', 'density',
                     'mixer'):
            axes.loglog(atoms, [run['seconds'][part] for run in own], '.-', label=part)
        axes.set(title=titles[variant], xlabel='atoms')
        memory.loglog(atoms, [run['megabytes'] / 1e3 for run in own], style,
                      label=titles[variant])
    times[0].set_ylabel('CPU seconds')
    memory.set(title='Peak memory', xlabel='atoms', ylabel='GB', ylim=(0.05, None))
    memory.set_xticks(atoms, map(str, atoms))
    memory.set_xticks([], minor=True)
    memory.legend(loc='lower right', frameon=False, fontsize='small')
    figure.legend(*times[1].get_legend_handles_labels(), loc='outside lower center',
                  ncols=7, frameon=False, fontsize='small')
    return figure


def relaxation():
    figure = Figure((5.5, 3), layout='constrained')
    axes = figure.subplots()
    ours = {'mixer': gm.Auto(), 'eigensolver': gm.Adaptive()}
    for label, solvers, follows in [("GPAW's defaults", {}, False),
                                    ('Auto() and Adaptive()', ours, False),
                                    ('and follow_forces', ours, True)]:
        system = SYSTEMS['min_s_on_au']()
        atoms, start = system.atoms, process_time()
        atoms.calc = GPAW(txt=None, **system.parameters, **solvers)
        optimiser = system.optimiser(atoms, logfile=None)
        steps = [(process_time() - start,
                  np.linalg.norm(atoms.get_forces(), axis=1).max())
                 for _ in (gm.follow_forces(optimiser) if follows
                           else optimiser).irun(fmax=0.03)]
        axes.semilogy(*np.transpose(steps), '.-', label=label)
    axes.set(xlabel='CPU seconds', ylabel='largest force (eV/Å)', xlim=(0, None))
    axes.legend(frameon=False)
    return figure


def _failing_runs():
    chain = Atoms('H', cell=[1.3, 3, 3], pbc=True).repeat((24, 1, 1))
    chain.rattle(0.05, seed=1)
    metal = {'mode': PW(300), 'kpts': (4, 4, 4)}
    silicon = {'mode': PW(150), 'kpts': (2, 2, 2)}
    return [
        ('a hydrogen chain, Linear(0.5)', chain,
         {'mode': PW(120), 'occupations': FermiDirac(0.3), 'mixer': gm.Linear(0.5)}),
        ('Ni from 0.02 μB, Linear(0.25)', bulk('Ni'),
         metal | {'magmoms': [0.02], 'mixer': gm.Linear(0.25)}),
        ('a C atom, no smearing, Pulay()', Atoms('C', cell=[4, 4.1, 4.2], pbc=True),
         {'mode': PW(200), 'symmetry': 'off', 'nbands': 6, 'mixer': gm.Pulay(),
          'occupations': FermiDirac(0.0)}),
        ("Fe, RMM-DIIS, GPAW's mixer", bulk('Fe'),
         metal | {'eigensolver': 'rmm-diis', 'magmoms': [2.5]}),
        ('Si, Linear(0.1)', bulk('Si'), silicon | {'mixer': gm.Linear(0.1)})]


def _trace(atoms, parameters):
    with NamedTemporaryFile() as log:
        atoms.calc = GPAW(**{'maxiter': 30, 'txt': log.name} | parameters)
        with suppress(KohnShamConvergenceError):
            atoms.get_potential_energy()
        return gm.diagnose(log.name).trace


def failures():
    """Each run, and the same after the first line of its verdict was pasted."""
    figure = Figure((8.4, 5), layout='constrained')
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    grid[1, 2].set_visible(False)
    for axes, (title, atoms, parameters) in zip(grid.flat, _failing_runs(),
                                                strict=False):
        failed = _trace(atoms, parameters)
        first = gm.diagnose(failed).findings[0]
        line = eval(f'dict({first.paste})', {'Auto': gm.Auto, 'Adaptive': gm.Adaptive})
        for trace, name, style, label in [
                (failed, 'residual', 'C3-', "the density's residual"),
                (failed, 'eigensolver', 'C3:', "the eigensolver's error (eV²)"),
                (_trace(atoms, parameters | line), 'residual', 'C0-',
                 'the residual with the line pasted')]:
            axes.semilogy(np.arange(len(trace)) + 2, trace.series(name), style,
                          label=label)
        axes.set_title(f'{first.cause}:\n{title}', fontsize='medium')
        axes.set_ylim(1e-7, 1e5)
    figure.supylabel('error per valence electron', fontsize='medium')
    for axes in grid[1]:
        axes.set_xlabel('iteration')
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc='center',
                  bbox_to_anchor=(0.85, 0.28), frameon=False, fontsize='small')
    return figure


def screening():
    """The error of a slab's electrostatic potential, before and after one step."""
    atoms = fcc100('Al', (1, 1, 8))
    add_adsorbate(atoms, 'Na', 2.4, 'hollow')
    atoms.center(vacuum=5, axis=2)

    def potentials(mixer, iterations):
        calc = GPAW(mode=PW(200), kpts=(6, 6, 1), txt=None, mixer=mixer,
                    eigensolver=gm.Adaptive())
        return [Ha * context.potential.vHt_x.ifft(
            grid=calc.dft.pot_calc.fine_grid).data.mean(axis=(0, 1))
            for context in islice(calc.iconverge(atoms), iterations)]

    figure = Figure((8.4, 3), layout='constrained')
    final = potentials(gm.Auto(), None)[-1]
    z = np.linspace(0, atoms.cell[2, 2], len(final), endpoint=False)
    steps = {'no screening': None, 'Kerker()': 'kerker', "LDOS(), Auto's": 'ldos'}
    for axes, title in zip(figure.subplots(1, 3), steps, strict=True):
        before, after = potentials(gm.Linear(1.0, preconditioner=steps[title]), 2)
        axes.axvspan(*np.quantile(atoms.positions[:, 2], [0, 1]), color='0.92')
        axes.plot(z, before - final, 'k--', label='at the start')
        axes.plot(z, after - final, label='after one step')
        axes.set(title=title, xlabel='height (Å)')
    figure.axes[0].set_ylabel('error of the potential (eV)')
    figure.legend(*axes.get_legend_handles_labels(), loc='outside lower center',
                  ncols=2,
                  frameon=False)
    figure.axes[2].sharey(figure.axes[1])
    return figure


if __name__ == '__main__':
    name, *arguments = sys.argv[1:]
    draw = {each.__name__: each for each in (
        convergence, time, sizes, relaxation, failures, screening)}[name]
    draw(*arguments).savefig(ROOT / f'docs/img/{name}.png', dpi=100)
