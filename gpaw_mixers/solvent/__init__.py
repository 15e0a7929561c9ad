"""The Poisson equation in a solvent, -div(epsilon grad phi) = b, on plain arrays."""
