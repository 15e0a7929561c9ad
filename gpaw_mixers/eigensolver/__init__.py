"""The eigensolver. ``gpaw_solver.py`` shows an iteration."""
