"""One calculation with one mixer."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.optimize import BFGS

from gpaw_mixers.comparison.fingerprint import digest, software
from gpaw_mixers.relaxation.following import follow_forces
from gpaw_mixers.seam import calculation
from gpaw_mixers.seam.datasets import dataset_digests
from gpaw_mixers.support.limits import MOST_PROCESSES
from gpaw_mixers.support.settings import checked, integer

RELAXED, MOST_STEPS = 0.03, 100  # a whole relaxation ends at this force, in eV/Å


def relax(atoms: Any, steps: int) -> None:
    BFGS(atoms, logfile=None).run(fmax=1e-4, steps=steps)


@dataclass(frozen=True)
class System:
    """Atoms with GPAW's parameters, and perhaps a path for them."""

    atoms: Atoms
    parameters: dict[str, Any]
    ionic_steps: int = 0
    drive: Callable[[Atoms, int], None] = relax  # it takes those steps
    properties: tuple[str, ...] = ()  # ASE's, to be timed beside the energy
    optimiser: Callable[..., Any] | None = None  # for a whole relaxation


def check_atoms(function: str, atoms: Any) -> None:
    if not isinstance(atoms, Atoms):
        raise TypeError(f'{function} takes ASE atoms, not {atoms!r}')
    if atoms.cell.rank < 3:
        raise ValueError('the structure has no three-dimensional cell, which '
                         'GPAW needs: give it one with atoms.center(vacuum=4)')


def usable_processes(function: str, processes: Any) -> int:
    """Under MPI there are none, since the jobs take turns on all ranks."""
    count: int = checked(function, 'processes', processes, integer(0, MOST_PROCESSES))
    return count if calculation.world().size == 1 else 0


def with_numbered_log(parameters: dict[str, Any], number: int) -> dict[str, Any]:
    if isinstance(log := parameters.get('txt'), str | Path) and log != '-':
        return parameters | {
            'txt': str(Path(log).with_stem(f'{Path(log).stem}-{number}'))}
    return dict(parameters)


def attempt(calculate: Callable[[], str]) -> tuple[str, str]:
    """The status that a calculation returns or earns, and an error's message."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings('ignore', module='gpaw')
            return calculate(), ''
    except calculation.from_gpaw_package('KohnShamConvergenceError'):
        return 'unconverged', ''
    except Exception as error:
        return 'failed', ' '.join(f'{type(error).__name__}: {error}'.split())


@dataclass
class JobResult:
    """What became of a job. Energies are in eV, moments in Bohr magnetons."""

    system: str
    mixer: str
    status: str                    # converged, unconverged or failed
    iterations: float = 0          # on a path, per geometry after the first
    cpu: float = 0.0               # seconds; on a path, after the first geometry
    atoms: int = 1
    energy: float | None = None
    moment: float | None = None
    absolute_moment: float | None = None  # sum of the atoms' |moments|
    residuals: list[float | None] = field(default_factory=list)
    energies: list[float | None] = field(default_factory=list)
    message: str = ''
    fingerprint: str = ''
    software: str = ''  # the versions that ran it

    @property
    def converged(self) -> bool:
        return self.status == 'converged'


@dataclass(frozen=True)
class Job:
    """One system with one mixer."""

    name: str
    system: System
    label: str
    mixer: Any  # whatever GPAW takes as mixer=
    log: str | None = None  # unless the system names one
    follows_forces: bool = False  # in a whole relaxation

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that the result depends on."""
        atoms, parameters = self.system.atoms, self.system.parameters
        arrays = [atoms.numbers, atoms.positions, atoms.cell.array, atoms.pbc,
                  atoms.get_initial_magnetic_moments(), atoms.get_initial_charges()]
        return digest([
            self.name, self.label, self.mixer, self.system.ionic_steps, software(),
            [np.round(1.0 * array, 8) + 0.0 for array in arrays], atoms.constraints,
            parameters | {'txt': None, 'communicator': None}, self.system.properties,
            dataset_digests(atoms.symbols)])

    def failure(self, message: str) -> JobResult:
        return JobResult(self.name, self.label, 'failed', message=message,
                   atoms=len(self.system.atoms), fingerprint=self.fingerprint,
                   software=software())

    def with_eigensolver(self, label: str, eigensolver: Any) -> 'Job':
        """None leaves the job as it is."""
        if eigensolver is None:
            return self
        parameters = self.system.parameters | {'eigensolver': eigensolver}
        return replace(self, label=f'{self.label} + {label}',
                       system=replace(self.system, parameters=parameters))

    def run(self) -> JobResult:
        """Calculate. Whatever goes wrong is reported in the result."""
        run = self.failure('')
        run.cpu = -time.process_time()
        run.status, run.message = attempt(partial(self._calculate, run))
        if not run.converged:
            run.iterations = len(run.residuals)
        run.cpu += time.process_time()
        return run

    def _calculate(self, run: JobResult) -> str:
        def record(residual: float, energy: float, cut_short: bool) -> None:
            run.residuals.append(residual if np.isfinite(residual) else None)
            run.energies.append(energy)
            if cut_short:
                raise calculation.from_gpaw_package('KohnShamConvergenceError')

        atoms = self.system.atoms.copy()
        calc = atoms.calc = calculation.new_calculator(
            **{'txt': self.log, **self.system.parameters}, mixer=self.mixer)
        calculation.watch(calc, record)
        if self.system.optimiser:
            optimiser = self.system.optimiser(atoms, logfile=None)
            if not (follow_forces(optimiser) if self.follows_forces
                    else optimiser).run(RELAXED, MOST_STEPS):
                return 'unconverged'
        atoms.get_potential_energy()
        for name in self.system.properties:
            calc.get_property(name, atoms)
        run.iterations = len(run.residuals)
        if self.system.ionic_steps:
            run.cpu = -time.process_time()
            self.system.drive(atoms, self.system.ionic_steps)
            later = run.residuals[int(run.iterations):]
            # A geometry's first iteration has no residual.
            run.iterations = len(later) / max(later.count(None), 1)
        run.energy = float(atoms.get_potential_energy())
        run.moment, run.absolute_moment = calculation.moments(calc)
        return 'converged'
