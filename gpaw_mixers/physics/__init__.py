"""Models of the electrons on plain arrays, in atomic units."""
