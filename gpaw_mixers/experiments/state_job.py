"""One start of a search, run until it converges or is given up."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from ase import Atoms

from gpaw_mixers.adapter.calculation import communicator_of, on_first_rank
from gpaw_mixers.adapter.steering import Steered
from gpaw_mixers.experiments.job import attempt
from gpaw_mixers.states.seeding import Start
from gpaw_mixers.states.trial import Referee, Trial


@dataclass(frozen=True)
class StateJob:
    atoms: Atoms
    parameters: dict[str, Any]
    start: Start
    referee: Referee

    def failure(self, message: str) -> Trial:
        return Trial(self.start.label, 'failed', self.start.moments, message=message)

    def run(self) -> Trial:
        """Whatever goes wrong is reported in the result."""
        trial, before = self.failure(''), time.process_time()
        trial.status, trial.message = attempt(partial(self._calculate, trial))
        trial.cpu = time.process_time() - before
        return trial

    def _calculate(self, trial: Trial) -> str:
        run = Steered(self.atoms, self.parameters, self.start)
        energies: list[float] = []
        for residual, energy in run.iterations():
            trial.symmetry, trial.iterations = run.symmetry, run.count
            energies.append(energy)
            now = run.read()
            if verdict := on_first_rank(partial(self.referee.judge, residual, energies,
                                                now), communicator_of(self.parameters)):
                trial.reading = now
                return verdict
        if run.cut_short:
            return 'unconverged'
        trial.reading = run.read(with_density=True)
        return 'converged'
