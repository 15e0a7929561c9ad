"""Methane, Baarman's model 1."""

from ase.build import molecule
from common import compare_mixers

compare_mixers('ch4', molecule('CH4', vacuum=3), coarse=0.2, paper=0.09)
