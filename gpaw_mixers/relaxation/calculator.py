"""The calculator that atoms have while nobody but the optimiser can ask it."""

import math
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.abc import GetPropertiesMixin
from ase.calculators.mixing import LinearCombinationCalculator

from gpaw_mixers.relaxation.force_error import ForceError
from gpaw_mixers.relaxation.gpaw_loose_run import LooseRun
from gpaw_mixers.relaxation.symmetry import Symmetry
from gpaw_mixers.seam.types import ASECalculator


def loose_properties(with_stress: bool) -> set[str]:
    return {'energy', 'free_energy', 'forces', 'magmom', 'magmoms',
            *['stress'] * with_stress}


class LooseCalculator(GetPropertiesMixin):
    """A wrapper of GPAW's calculator, which keeps the loose results to itself.

    The forces may err by ``goal`` at this geometry, and by ``next_goal`` at the next.
    """

    def __init__(self, calc: ASECalculator, atoms: Atoms, model: ForceError,
                 needs_energy: bool) -> None:
        self.calc, self.owner, self.model = calc, atoms, model
        self.needs_energy, self.symmetry = needs_energy, Symmetry()
        self.name, self.todict = calc.name, calc.todict
        self.implemented_properties = calc.implemented_properties
        self.run: LooseRun | None = None
        self.goal = self.next_goal = math.inf

    @property
    def loose_results(self) -> dict[str, Any]:
        return self.run.results if self.run and self.run.held.is_held else {}

    @property
    def error(self) -> float:
        """Zero if the results are exact."""
        return self.run.error if self.run and self.loose_results else 0.0

    @property
    def results(self) -> dict[str, Any]:
        return self.loose_results or self.calc.results

    def _reach_goal(self) -> None:
        if self.run is None or not self.run.is_at(self.owner):
            if self.run is not None:
                self.run.leave()
            self.run = LooseRun(self.calc, self.owner, self.model, self.symmetry,
                                self.needs_energy)
            self.goal = self.next_goal
        self.run.reach(self.goal)

    def finish(self) -> None:
        """Meet the user's criteria, if a run is held."""
        if self.run is not None and self.run.held.is_held:
            self.run.reach(0.0)

    def release(self) -> None:
        """A run that has not ended leaves GPAW's calculator no results."""
        if self.run is not None:
            self.run.close()
        self.run = None

    def get_property(self, name: str, atoms: Atoms | None = None,
                     allow_calculation: bool = True) -> Any:
        atoms = self.owner if atoms is None else atoms
        if allow_calculation:
            if atoms is self.owner and name in loose_properties(self.model.with_stress):
                self._reach_goal()
            else:
                self.finish()
        if not self.loose_results:
            return self.calc.get_property(name, atoms, allow_calculation)
        is_known = name in self.loose_results and not self.calc.check_state(atoms)
        return np.copy(self.loose_results[name])[()] if is_known else None


class LooseSum(LinearCombinationCalculator):
    """A sum that asks its terms each time, since a loose one may have gone on."""

    def __init__(self, plain: LinearCombinationCalculator, calcs: list[Any]) -> None:
        super().__init__(calcs, plain.mixer.weights)
        self.plain = plain

    def _get_name(self) -> str:
        return self.plain.name

    def get_property(self, name: str, atoms: Atoms | None = None,
                     allow_calculation: bool = True) -> Any:
        if allow_calculation:
            self.results.clear()
        return super().get_property(name, atoms, allow_calculation)


def with_term_replaced(calc: Any, loose: LooseCalculator) -> Any:
    """A calculator like the user's, in which ours stands for GPAW's."""
    if isinstance(calc, LinearCombinationCalculator):
        calcs = [with_term_replaced(each, loose) for each in calc.mixer.calcs]
        return calc if calcs == list(calc.mixer.calcs) else LooseSum(calc, calcs)
    return loose if calc is loose.calc else calc
