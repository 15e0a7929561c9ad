import os

os.environ.setdefault('OMP_NUM_THREADS', '1')
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')
os.environ.pop('PYTHONDONTWRITEBYTECODE', None)  # each child would compile us anew

import quick_gpaw  # noqa: E402, F401
from hypothesis import settings  # noqa: E402

settings.register_profile('quick', derandomize=True, max_examples=15, deadline=None,
                          database=None)
settings.load_profile('quick')
