"""The calculator that atoms have while an optimiser follows their forces."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.relaxation.force_error import ForceError
from gpaw_mixers.relaxation.gpaw_loose_run import LooseRun

MARKS = 'loose', 'force_error'  # in the info of atoms whose results are loose
LOOSE_PROPERTIES = {'energy', 'free_energy', 'forces', 'magmom', 'magmoms'}
# GPAW's methods that need no converged run
HARMLESS = {'todict', 'check_state', 'log', 'new'}


class LooseCalculator:
    """A wrapper of GPAW's calculator, which keeps the loose results to itself.

    The forces may err by ``goal`` at this geometry, and by ``next_goal`` at the next.
    """

    def __init__(self, atoms: Atoms, model: ForceError, needs_energy: bool) -> None:
        self.calc, self.owner, self.model = atoms.calc, atoms, model
        self.needs_energy = needs_energy
        self.run: LooseRun | None = None
        self.goal = self.next_goal = math.inf
        self.served = LOOSE_PROPERTIES | ({'stress'} if model.with_stress else set())

    def __getattr__(self, name: str) -> Any:
        """GPAW's other methods, such as ``write``, first get a converged run."""
        value = getattr(self.calc, name)
        return self._exact(value) if callable(value) and name not in HARMLESS else value

    def _exact(self, method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def after_finishing(*arguments: Any, **keywords: Any) -> Any:
            self.finish()
            return method(*arguments, **keywords)

        return after_finishing

    @property
    def loose_results(self) -> dict[str, Any]:
        return self.run.results if self.run and self.run.held.is_held else {}

    @property
    def results(self) -> dict[str, Any]:
        return self.loose_results or self.calc.results

    def _reach_goal(self, atoms: Atoms) -> None:
        self._mark()
        if self.run is None or not self.run.is_at(atoms):
            if self.run is not None:
                self.run.leave()
            self.run = LooseRun(self.calc, atoms, self.model, self.needs_energy)
            self.goal = self.next_goal
        self.run.reach(self.goal)
        if self.loose_results:
            self._mark(True, float(f'{self.run.error:.2g}'))

    def _mark(self, *values: Any) -> None:
        for key in MARKS:
            self.owner.info.pop(key, None)
        self.owner.info.update(zip(MARKS, values, strict=False))

    def finish(self) -> None:
        """Meet the user's criteria, if a run is held."""
        self._mark()
        if self.run is not None and self.run.held.is_held:
            self.run.reach(0.0)

    def release(self) -> None:
        """Give the atoms their calculator back. A held run leaves it no results."""
        self._mark()
        if self.owner.calc is self:
            self.owner.calc = self.calc
        if self.run is not None:
            self.run.held.close()

    def get_property(self, name: str, atoms: Atoms | None = None,
                     allow_calculation: bool = True) -> Any:
        atoms = self.owner if atoms is None else atoms
        if allow_calculation:
            if name in self.served and atoms is self.owner:
                self._reach_goal(atoms)
            else:
                self.finish()
        if name in self.loose_results and not self.calc.check_state(atoms):
            return np.copy(self.loose_results[name])[()]
        return self.calc.get_property(name, atoms, allow_calculation)

    def calculation_required(self, atoms: Atoms, properties: list[str]) -> bool:
        return bool(set(properties) - self.results.keys()
                    or self.calc.check_state(atoms))

    def get_potential_energy(self, atoms: Atoms | None = None,
                             force_consistent: bool = False) -> Any:
        return self.get_property('free_energy' if force_consistent else 'energy', atoms)

    def get_forces(self, atoms: Atoms | None = None) -> Any:
        return self.get_property('forces', atoms)

    def get_stress(self, atoms: Atoms | None = None) -> Any:
        return self.get_property('stress', atoms)

    def get_magnetic_moment(self, atoms: Atoms | None = None) -> Any:
        return self.get_property('magmom', atoms)

    def get_magnetic_moments(self, atoms: Atoms | None = None) -> Any:
        return self.get_property('magmoms', atoms)
