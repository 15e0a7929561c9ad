import os

os.environ.setdefault('OMP_NUM_THREADS', '1')
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')

from gpaw.fftw import ESTIMATE, FFTWPlans  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile('quick', derandomize=True, max_examples=15, deadline=None,
                          database=None)
settings.load_profile('quick')

# Searching for the fastest FFT takes longer than a small system's whole run.
FFTWPlans._overwrite_flags = ESTIMATE
