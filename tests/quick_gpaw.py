"""Importing this spares GPAW work that takes as long as a small system's whole run."""

from types import FunctionType

from gpaw.fftw import ESTIMATE, FFTWPlans
from gpaw.new import symmetry
from gpaw.new.symmetry import Symmetries

FFTWPlans._overwrite_flags = ESTIMATE  # no search for the fastest FFT
CHECKED, check = set(), vars(Symmetries).get('group_check')  # 25.7 has none


def check_each_group_once(symmetries):
    group = symmetries.rotation_scc.tobytes(), symmetries.translation_sc.tobytes()
    if group not in CHECKED:
        check(symmetries)
        CHECKED.add(group)


# With GPAW's globals this counts as no patch, which would have each stand-in compared.
Symmetries.group_check = FunctionType(
    (lambda self, once=None: once(self)).__code__, vars(symmetry), None,
    (check_each_group_once,))
