"""All that a user reads from a converged run, with either of GPAW's calculators."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks.probes import Parts
from gpaw_mixers.linalg.space import Array

# A level counts as occupied, and so must be converged, above this occupation.
COUNTED = 0.1


@dataclass
class Results:
    """The results of one SCF run, in eV and Å. What GPAW cannot give is empty."""

    iterations: int
    energy: float
    forces: Array
    stress: Array
    moments: Array  # [atom, axis]
    levels: Array   # [k-point, spin, band]
    counted: Array  # for each level, whether the criteria ask for it
    fixed_density: bool = False  # the energy then means nothing


def results_of(atoms: Any) -> Results:
    """Run the atoms' calculator, if that is needed."""
    calc, energy = atoms.calc, atoms.get_potential_energy()
    parts = Parts.of(calc)
    assert parts is not None
    forces, stress = (np.empty(0) if parts.fixed_density else _if_offered(derivative)
                      for derivative in (atoms.get_forces, atoms.get_stress))
    return Results(int(parts.loop.niter), float(energy), forces, stress,
                   parts.owner.density.calculate_magnetic_moments()[1],
                   *_levels(calc, parts.asked), parts.fixed_density)


def _if_offered(derivative: Any) -> Array:
    """GPAW has no one error for what a mode or a functional lacks."""
    with suppress(NotImplementedError, AssertionError, AttributeError, ValueError):
        return np.asarray(derivative())
    return np.empty(0)


def _levels(calc: Any, criteria: dict[str, Any]) -> tuple[Array, Array]:
    def gathered(read: Any) -> Array:
        return np.array([[read(k, s) for s in range(calc.get_number_of_spins())]
                         for k in range(len(calc.get_k_point_weights()))])

    levels = gathered(calc.get_eigenvalues)
    counted = gathered(partial(calc.get_occupation_numbers, raw=True)) > COUNTED
    if isinstance(bands := criteria.get('bands'), int):
        counted[..., :bands], counted[..., bands:] = True, False
    return levels, counted
