"""All that a user reads from a converged run, with either of GPAW's calculators."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.mixer.recording import is_new
from gpaw_mixers.linalg.space import Array

# A level counts as occupied, and so must be converged, above this occupation.
OCCUPIED = 0.1


@dataclass
class Results:
    """Of one SCF run, in eV and Å. What GPAW cannot calculate is empty."""

    iterations: int
    energy: float
    forces: Array
    stress: Array
    moments: Array  # [atom, axis]
    levels: Array   # [k-point, spin, band]
    counted: Array  # for each level, whether the criteria ask for it


def results_of(atoms: Any) -> Results:
    """Run the atoms' calculator, if that is needed."""
    calc, energy = atoms.calc, atoms.get_potential_energy()
    new = is_new(calc)
    loop, density = (calc.dft.scf_loop, calc.dft.density) if new else (calc.scf,
                                                                       calc.density)
    fixed = not loop.update_density_and_potential if new else density.fixed
    forces, stress = (np.empty(0) if fixed else _if_offered(derivative)
                      for derivative in (atoms.get_forces, atoms.get_stress))
    return Results(
        int(loop.niter), float(energy), forces, stress,
        density.calculate_magnetic_moments()[1],
        *_levels(calc, calc.params.convergence if new else calc.parameters.convergence))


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
    counted = gathered(partial(calc.get_occupation_numbers, raw=True)) > OCCUPIED
    if isinstance(bands := criteria.get('bands'), int):
        counted[..., :bands], counted[..., bands:] = True, False
    return levels, counted
