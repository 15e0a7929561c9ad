"""Exact exchange in an SCF run, on plain arrays."""
