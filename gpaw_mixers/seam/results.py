"""All that a user reads from a converged run, with either of GPAW's calculators."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.extending import changed
from gpaw_mixers.seam.probes import Parts
from gpaw_mixers.seam.types import DFT, PotentialCalculator

# A level counts as occupied, and so must be converged, above this occupation.
COUNTED = 0.1
DERIVATIVES = 'forces', 'stress'


@dataclass
class Results:
    """The results of one SCF run, in eV, Å and V. What it lacks is empty."""

    iterations: int
    energy: Array
    free_energy: Array
    forces: Array
    stress: Array
    moments: Array    # [atom, axis]
    moment: Array     # their total, with that between the atoms
    potential: Array  # of an electrode
    levels: Array     # [k-point, spin, band]
    counted: Array    # for each level, whether the criteria ask for it


def stored_results(calc: Any) -> Results:
    """It starts no calculation. At a fixed density the energies mean nothing."""
    parts = Parts.of(calc)
    assert parts is not None
    stored = {} if parts.fixed_density else calc.results
    energy, free_energy, forces, stress, potential = (
        np.array(stored.get(name, ()), float)
        for name in ('energy', 'free_energy', *DERIVATIVES, 'electrode_potential'))
    total, moments = parts.owner.density.calculate_magnetic_moments()
    if parts.owner.density.collinear:  # these are what ASE hands to the user
        total[2], moments[:, 2] = (stored.get('magmom', total[2]),
                                   stored.get('magmoms', moments[:, 2]))
    # In its other form, each calculator would rescale its own occupations in place.
    weights, spins = calc.get_k_point_weights(), calc.get_number_of_spins()
    levels, filling = (
        np.array([[read(k, s) for s in range(spins)] for k in range(len(weights))])
        for read in (calc.get_eigenvalues,
                     partial(calc.get_occupation_numbers, raw=parts.is_new)))
    counted = filling > COUNTED * (1 if parts.is_new
                                   else 2 / spins * weights[:, None, None])
    if isinstance(bands := parts.asked.get('bands'), int):
        counted[..., :bands], counted[..., bands:] = True, False
    return Results(int(parts.loop.niter or 0), energy, free_energy, forces, stress,
                   moments, total, potential, levels, counted)


def results_of(atoms: Any) -> Results:
    """Run the atoms' calculator if that is needed, and ask it for all that it has."""
    atoms.get_potential_energy()
    parts = Parts.of(atoms.calc)
    assert parts is not None
    if not parts.fixed_density:
        _if_offered(atoms.get_forces, atoms.get_stress)
    return stored_results(atoms.calc)


def foreseen_results(calc: Any) -> Results:
    """Those that the calculator would give if it were asked for all. It keeps none."""
    parts = Parts.of(calc)
    assert parts is not None
    if not parts.is_new or parts.fixed_density:
        return stored_results(calc)
    dft, stored = parts.owner, parts.owner.results
    with provisional(dft):
        dft.results.update(stored)
        if not stored:  # a ``DFT`` has none until it is asked
            dft.calculate_energy()
        _if_offered(partial(forces_of, dft), dft.calculate_stress)
        return stored_results(calc)


@contextmanager
def provisional(dft: DFT) -> Iterator[None]:
    """What GPAW calculates within the block reaches neither its results nor its log."""
    from gpaw.new.logger import Logger

    with changed(dft, results={}, log=Logger(None, dft.comm)):
        try:
            yield
        finally:
            forget_transforms(dft.pot_calc)


def forget_transforms(pot_calc: PotentialCalculator) -> None:
    """In pw mode GPAW keeps those of the density and potential of its last forces."""
    from gpaw.new.pw.pot_calc import PlaneWavePotentialCalculator

    if isinstance(pot_calc, PlaneWavePotentialCalculator):
        pot_calc._reset()


def forces_of(dft: DFT) -> Any:
    """Anew, for its present density and potential."""
    forget_transforms(dft.pot_calc)
    return dft._calculate_forces()


def _if_offered(*derivatives: Callable[[], Any]) -> None:
    """GPAW has no one error for what a mode or a functional lacks."""
    for calculate in derivatives:
        with suppress(NotImplementedError, AssertionError, AttributeError, ValueError):
            calculate()
