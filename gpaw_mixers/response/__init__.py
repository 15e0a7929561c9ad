"""Models of how the electrons answer a potential, in atomic units."""
