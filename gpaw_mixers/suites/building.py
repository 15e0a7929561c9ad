"""Short forms for the structures and parameters of the benchmark systems."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import add_adsorbate, bulk, niggli_reduce

from gpaw_mixers.comparison.job import System

Suite = dict[str, Callable[[], System]]


def _system(atoms: Atoms, defaults: dict[str, Any], smearing: float,
            moments: float | Sequence[float] | None,
            parameters: dict[str, Any]) -> System:
    if moments is not None:
        atoms.set_initial_magnetic_moments(np.resize(moments, len(atoms)))
    occupations = {'name': 'fermi-dirac', 'width': smearing}
    return System(atoms, {'occupations': occupations, **defaults, **parameters})


def plane_waves(atoms: Atoms, cutoff: float, *, smearing: float = 0.1,
                moments: float | Sequence[float] | None = None,
                **parameters: Any) -> System:
    defaults = {'mode': {'name': 'pw', 'ecut': cutoff}, 'xc': 'PBE'}
    return _system(atoms, defaults, smearing, moments, parameters)


def real_space(atoms: Atoms, h: float, *, smearing: float = 0.1,
               moments: float | Sequence[float] | None = None,
               **parameters: Any) -> System:
    defaults = {'mode': 'fd', 'h': h, 'xc': 'LDA'}
    return _system(atoms, defaults, smearing, moments, parameters)


def shaken(atoms: Atoms, amplitude: float, seed: int = 1) -> Atoms:
    atoms.rattle(amplitude, seed=seed)
    return atoms


def boxed(symbols: str, positions: Any, vacuum: float,
          pbc: bool = False) -> Atoms:
    atoms = Atoms(symbols, positions, pbc=pbc)
    atoms.center(vacuum=vacuum)
    return atoms


def lone_atom(symbol: str, edge: float) -> Atoms:
    cell = edge + np.array([0.0, 0.2, 0.4])
    return Atoms(symbol, [cell / 2], cell=cell, pbc=True)


def covered(slab: Atoms, adsorbate: Atoms | str, height: float, site: str,
            vacuum: float) -> Atoms:
    add_adsorbate(slab, adsorbate, height, site)
    slab.center(vacuum=vacuum, axis=2)
    return slab


def supercell(symbol: str, length: int) -> Atoms:
    return shaken(bulk(symbol, cubic=True).repeat((length, 1, 1)), 0.05)


def on_the_diagonal(symbols: str, cell: Any) -> Atoms:
    sites = np.outer([0, 2, 1, 3], np.ones(3)) / 4
    return Atoms(symbols, scaled_positions=sites, cell=cell, pbc=True)


def heusler(symbols: str, edge: float) -> Atoms:
    """The first two atoms form one rock-salt lattice, the others a second."""
    return on_the_diagonal(symbols, [edge, edge, edge, 60, 60, 60])


def layered_oxide(metal: str, a: float) -> Atoms:
    """Rock salt, doubled along (111) for alternating moments."""
    atoms = on_the_diagonal(f'{metal}2O2', a / 2 * (1 + np.eye(3)))
    niggli_reduce(atoms)
    return atoms


def star(arms: int) -> Any:
    """Unit vectors at equal angles in the xy plane."""
    phases = np.exp(2j * np.pi * np.arange(arms) / arms)
    return np.column_stack([phases.real, phases.imag, np.zeros(arms)])


def chain(symbol: str, count: int, spacing: float, width: float) -> Atoms:
    link = Atoms(symbol, cell=[spacing, width, width], pbc=True)
    return link.repeat((count, 1, 1))
