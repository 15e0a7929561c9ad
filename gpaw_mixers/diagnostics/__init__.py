"""Traces of SCF runs, and what they say about a failure."""
