"""All that a user reads from a converged run, with either of GPAW's calculators."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.adapter.hooks.fermi_level import is_false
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
    false_fermi_level: bool = False  # see ``hooks.fermi_level``


def results_of(atoms: Any) -> Results:
    """Run the atoms' calculator, if that is needed."""
    calc, energy = atoms.calc, atoms.get_potential_energy()
    parts = Parts.of(calc)
    assert parts is not None
    forces, stress = (np.empty(0) if parts.fixed_density else _if_offered(derivative)
                      for derivative in (atoms.get_forces, atoms.get_stress))
    levels, filling = (
        np.array([[read(k, s) for s in range(calc.get_number_of_spins())]
                  for k in range(len(calc.get_k_point_weights()))])
        for read in (calc.get_eigenvalues,
                     partial(calc.get_occupation_numbers, raw=True)))
    counted = filling > COUNTED
    if isinstance(bands := parts.asked.get('bands'), int):
        counted[..., :bands], counted[..., bands:] = True, False
    return Results(int(parts.loop.niter), float(energy), forces, stress,
                   parts.owner.density.calculate_magnetic_moments()[1], levels, counted,
                   parts.fixed_density, not parts.fixed_density and is_false(
                       calc, parts.occupations, levels, filling))


def _if_offered(derivative: Any) -> Array:
    """GPAW has no one error for what a mode or a functional lacks."""
    with suppress(NotImplementedError, AssertionError, AttributeError, ValueError):
        return np.asarray(derivative())
    return np.empty(0)
