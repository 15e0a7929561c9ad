"""Run a case's script, and read the results of each of its SCF runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from gpaw_mixers.comparison.job import attempt
from gpaw_mixers.methods.order import NO_MOMENT
from gpaw_mixers.mixers.adaptive import Adaptive
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.seam.calculation import after_each_iteration
from gpaw_mixers.seam.patching import gpaws_own_defaults
from gpaw_mixers.seam.results import Results, results_of
from gpaw_mixers.sweep.case import symmetries_of
from gpaw_mixers.sweep.relaxations import false_frame
from gpaw_mixers.verification.verifying import verify

SAME_PLACE = 0.02  # Å. A relaxation leaves equivalent atoms less far from their images.


@dataclass
class Run:
    """One converged SCF run."""

    results: Results
    symmetries: int  # of its atoms and their moments
    unconfirmed: str = ''  # the report of ``verify`` or on a frame, if that fails


@dataclass
class Outcome:
    """The ``runs`` that converged, and any ``failure`` that ended the script."""

    runs: list[Run] = field(default_factory=list)
    failure: str = ''
    steps: int = 0  # of a relaxation


@contextmanager
def _in_scratch_folder() -> Iterator[None]:
    before = os.getcwd()
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


@dataclass(frozen=True)
class ScriptJob:
    """A case's script, with our solvers or with GPAW's."""

    script: str
    ours: bool
    looseness: float = 1.0  # see ``Case``

    def failure(self, message: str) -> Outcome:
        return Outcome(failure=message)

    def run(self) -> Outcome:
        outcome = Outcome()
        with _in_scratch_folder(), gpaws_own_defaults():
            status, message = attempt(partial(self._calculate, outcome))
        outcome.failure = message or status
        return outcome

    def _calculate(self, outcome: Outcome) -> str:
        names: dict[str, Any] = {'__name__': 'sweep'}
        exec(self.script, names)
        solvers = {'mixer': Auto(), 'eigensolver': Adaptive()} if self.ours else {}
        for atoms in names['runs'](**solvers):
            outcome.runs.append(self._run_of(atoms))
            outcome.steps = atoms.info.get('steps', 0)
        return ''

    def _run_of(self, atoms: Any) -> Run:
        counted: list[None] = []  # GPAW counts anew in each of a potentiostat's passes
        after_each_iteration(atoms.calc, lambda *_: counted.append(None))
        results = results_of(atoms)
        results.iterations = max(results.iterations, len(counted))
        run = Run(results,
                  symmetries_of(atoms, results.moments, SAME_PLACE, NO_MOMENT))
        if self.ours and not (report := verify(atoms)).ok:
            run.unconfirmed = str(report)
        elif self.ours:
            run.unconfirmed = false_frame(atoms, atoms.info.pop('kept', []),
                                          self.looseness)
        return run
