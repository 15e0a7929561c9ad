"""Linear Co3, Baarman's model 6."""

from ase import Atoms
from common import compare_mixers

bond = 2.03453544
trimer = Atoms('Co3', [(0, 0, -bond), (0, 0, 0), (0, 0, bond)], magmoms=[3, 3, 3])
trimer.center(vacuum=3.5)
compare_mixers('co3', trimer, coarse=0.22, paper=0.15, smearing=0.05)
