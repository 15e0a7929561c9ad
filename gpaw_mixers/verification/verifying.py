"""Let plain GPAW go on from a result, and compare the two."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.diagnostics.gpaw_recording import last_record
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.probes import Parts
from gpaw_mixers.seam.results import Results, foreseen_results, stored_results
from gpaw_mixers.verification.gpaw_plain_run import PlainRun, plain_run
from gpaw_mixers.verification.gpaw_twin import as_calculator, has_states
from gpaw_mixers.verification.report import Check, Verification, compared

# From a converged state GPAW meets its criteria in three to six iterations.
MOST_ITERATIONS = 10
# A run ends one step after the residual that met its criterion, and each eigensolver
# leaves other errors in the states. So a new measurement may be this many times it.
REMEASURED = 30.0
DENSITY, EIGENSTATES = 1e-6, 4e-8  # GPAW's default criteria
MOST_WIDENING = 10.0  # of the margins, which is that for a density criterion of 1e-4


def verify(source: Any) -> Verification:
    """Hand a result's density and states to plain GPAW, and compare what it finds.

    It costs a few of the default's iterations, and changes nothing in the calculator.
    Under MPI all ranks of the calculator must call it.

    Args:
        source: A GPAW calculator with a converged result, its atoms, or a
            ``gpaw.dft.DFT``.

    Examples:
        >>> from ase.build import molecule
        >>> atoms = molecule('H2', vacuum=2, calculator=GPAW(
        ...     mode='pw', mixer=Auto(), eigensolver=Adaptive(), txt=None))
        >>> forces = atoms.get_forces()
        >>> verify(atoms).ok
        True
    """
    given = source.calc if isinstance(source, Atoms) else source
    if not any(kind.__module__.startswith('gpaw.') for kind in type(given).__mro__):
        raise TypeError('verify takes a GPAW calculator, or atoms that have one, and '
                        f'not {type(given).__name__}')
    calc = as_calculator(given)
    parts = Parts.of(calc)
    if parts is None or not (calc.results or parts.fixed_density or calc is not given):
        raise ValueError('verify: this calculator has no converged result. Ask it for '
                         'the energy first.')
    if isinstance(source, Atoms) and calc.check_state(source):
        raise ValueError('verify: the atoms have changed since their last result. Ask '
                         'for the energy first.')
    if not has_states(calc):
        raise ValueError("verify needs the wave functions: write the .gpw file with "
                         "mode='all'")
    return confirmed(calc, stored_results(calc) if calc.results
                     else foreseen_results(calc))


def confirmed(calc: Any, ours: Results) -> Verification:
    """The report on these results of the calculator's last run."""
    parts = Parts.of(calc)
    assert parts is not None
    criteria = Criteria(parts.criteria)
    density = 0.0 if parts.fixed_density else criteria.tolerance('density') or math.inf
    widening = float(np.clip(math.sqrt(density / DENSITY), 1, MOST_WIDENING))
    try:
        run = plain_run(calc, ours, MOST_ITERATIONS)
        residuals = _residuals(calc, run, density, criteria.tolerance('eigenstates'))
        iterations = run.results.iterations
        report = Verification((*residuals, *compared(ours, run.results, widening)),
                              iterations)
        if report.ok and run.met_criteria:
            return replace(report, note=f'GPAW converged in iteration {iterations}.')
        if not all(check.ok for check in residuals):
            return report
        first = Verification(
            (*residuals, *compared(ours, plain_run(calc, ours, 1).results)),
            iterations + 1)
    except (ArithmeticError, AssertionError, np.linalg.LinAlgError) as error:
        return Verification((), 0, note=f'GPAW fails on this state: {error!r}')
    return (replace(first, by_residual=True, note=_leaving(run, report.checks))
            if first.ok else first)


def _residuals(calc: Any, run: PlainRun, density: float,
               eigenstates: float | None) -> list[Check]:
    """GPAW's measures of the state that it was handed, beside our last residual."""
    residual = None
    with suppress(ValueError, IndexError):  # GPAW's mixers, and files, have no record
        residual = last_record(calc).steps[-1].residual
    checks = [Check('eigenstates', 'eV² per electron', None, run.states, run.states,
                    REMEASURED * max(eigenstates or math.inf, EIGENSTATES))]
    if density:
        checks.insert(0, Check('residual', 'per electron', residual, run.residual,
                               run.residual, REMEASURED * density))
    return checks


def _leaving(run: PlainRun, checks: tuple[Check, ...]) -> str:
    moved = ', '.join(f'{check.name} by {abs(check.difference):.1e} {check.unit}'
                      for check in checks if not check.ok)
    outcome = f'has moved the {moved}' if moved else 'has not met the criteria again'
    return ('The state is confirmed by its residual, and the table has the first '
            'iteration. GPAW would leave it, as it does a saddle point: in '
            f'{run.results.iterations} iterations it {outcome}.')
