"""An SCF run, and a sequence of them, against the protocols of ``system``."""
