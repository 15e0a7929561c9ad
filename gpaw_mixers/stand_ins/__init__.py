"""Faster forms of some of GPAW's sums, equal to them to rounding, on plain arrays."""
