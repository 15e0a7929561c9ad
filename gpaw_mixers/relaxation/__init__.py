"""Relaxations whose steps are only as accurate as the optimiser needs."""
