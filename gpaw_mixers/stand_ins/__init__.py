"""Faster forms of GPAW's sums. Each must be shown equal to GPAW's before it runs."""
