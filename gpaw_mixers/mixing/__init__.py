"""The mixer's SCF runs. ``run.py`` shows an iteration."""
