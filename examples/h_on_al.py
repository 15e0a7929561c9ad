"""Hydrogen on aluminium, Baarman's model 5. The paper gives no geometry."""

from ase.build import add_adsorbate, fcc111
from common import compare_mixers

slab = fcc111('Al', (1, 1, 6))
add_adsorbate(slab, 'H', height=1.6, position='ontop')
slab.center(vacuum=6, axis=2)
slab.set_initial_magnetic_moments([0, 0, 0, 0, 0, 0, 1])
compare_mixers('h_on_al', slab, coarse=0.33, paper=0.25, kpts=(4, 4, 1))
