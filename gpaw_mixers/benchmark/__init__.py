"""Comparisons of mixers on real systems."""
