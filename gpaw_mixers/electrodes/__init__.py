"""An electrode's charge at a set potential, and the solvent's Poisson equation."""
