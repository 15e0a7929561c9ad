"""Users' pickles name two modules here, which now live in ``experiments``."""

import sys

from gpaw_mixers.experiments import job, results

sys.modules.update({f'{__name__}.job': job, f'{__name__}.results': results})
