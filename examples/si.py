"""Silicon, Baarman's model 3."""

from ase.build import bulk
from common import compare_mixers

compare_mixers('si', bulk('Si'), coarse=0.25, paper=0.09, kpts=(4, 4, 4))
