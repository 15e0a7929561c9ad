"""Draw the README's plot from a results file: one system's runs, into an image."""

import sys

from gpaw_mixers import Comparison

LABELS = {'default': "GPAW's defaults", 'auto + adaptive': 'Auto() and Adaptive()'}

if __name__ == '__main__':
    results, system, image = sys.argv[1:]
    runs = [run for run in Comparison.load(results)
            if run.system == system and run.mixer in LABELS]
    for run in runs:
        run.mixer = LABELS[run.mixer]
    figure = Comparison(runs).plot()
    figure.set_size_inches(5.5, 2.9)
    figure.savefig(image, dpi=100)
