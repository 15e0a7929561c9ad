"""Input past these limits is refused at once. This module must load without ASE."""

MOST_PROCESSES = 1024  # more than any node has cores
MOST_ATOMS = 100_000   # in a file; far more than GPAW can calculate
# A search compares states under every operation of the space group, and a supercell
# has up to 48 of them for each atom.
MOST_ATOMS_IN_A_SEARCH = 1000
MOST_ORDERS = 1000
MOST_SHELLS = 30
MOST_CASES = 10_000  # of a sweep, which takes a day on one core
