"""Benzene, Baarman's model 4."""

from ase.build import molecule
from common import compare_mixers

compare_mixers('c6h6', molecule('C6H6', vacuum=3), coarse=0.25, paper=0.18)
