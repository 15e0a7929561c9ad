"""The mark in ``info`` by which a trajectory's frame says that it is loose."""

from collections.abc import Iterator
from contextlib import contextmanager

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

MARKS = 'loose', 'force_error'


@contextmanager
def marked(atoms: Atoms, force_error: float) -> Iterator[None]:
    atoms.info.update(zip(MARKS, (True, float(f'{force_error:.2g}')), strict=True))
    try:
        yield
    finally:
        unmark(atoms)


def unmark(atoms: Atoms) -> None:
    """A frame that was read back keeps its mark only while it keeps its results."""
    if atoms.info.get('loose') is True and not isinstance(atoms.calc,
                                                          SinglePointCalculator):
        for key in MARKS:
            atoms.info.pop(key, None)
