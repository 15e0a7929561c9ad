"""Plain GPAW's run from the density and the states of a finished one."""

from dataclasses import dataclass
from typing import Any

from ase.units import Ha

from gpaw_mixers.seam.calculation import after_each_iteration, residual_and_energy
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.patching import gpaws_own_defaults
from gpaw_mixers.seam.results import DERIVATIVES, Results, stored_results
from gpaw_mixers.seam.types import SCFContext
from gpaw_mixers.verification.gpaw_twin import twin_of


@dataclass
class PlainRun:
    """The run's end, and what it has measured of the state that it was handed."""

    results: Results
    met_criteria: bool
    residual: float  # of the density, per electron; infinite after a single iteration
    states: float    # eV^2 per electron: their squared residual


def plain_run(calc: Any, like: Results, most_iterations: int) -> PlainRun:
    """It calculates the forces and the stress if ``like`` has them."""
    twin, atoms = twin_of(calc, most_iterations), calc.atoms.copy()
    rows: list[tuple[float, float, bool]] = []

    def note(criteria: Criteria, context: SCFContext) -> None:
        states = context.wfs.eigensolver.error * Ha**2 / (context.wfs.nvalence or 1)
        rows.append((residual_and_energy(context)[0], states,
                     criteria.cut_short(context)))

    after_each_iteration(twin, note)
    with gpaws_own_defaults():
        twin.get_potential_energy(atoms)
        for name in DERIVATIVES:
            if getattr(like, name).size:
                twin.get_property(name, atoms)
    residuals, errors, cut_short = zip(*rows, strict=True)
    # A row has the residual of the iteration before it.
    return PlainRun(stored_results(twin), not cut_short[-1], residuals[:2][-1],
                    float(errors[0]))
