"""Modules that users' pickles name, and that now live elsewhere."""

import sys

from gpaw_mixers import experiments
from gpaw_mixers.experiments import job, results

sys.modules.update({'gpaw_mixers.benchmark': experiments,
                    'gpaw_mixers.benchmark.job': job,
                    'gpaw_mixers.benchmark.results': results})
