"""Buckminsterfullerene, Baarman's model 2."""

from ase.build import molecule
from common import compare_mixers

compare_mixers('c60', molecule('C60', vacuum=2.5), coarse=0.33, paper=0.18,
               convergence={'density': 1e-4, 'eigenstates': 1e-5})
