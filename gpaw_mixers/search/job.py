"""One start of a search, run until it converges or is given up."""

import time
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from ase import Atoms
from ase.units import Ha

from gpaw_mixers.comparison.job import attempt
from gpaw_mixers.mixers.auto import Auto
from gpaw_mixers.seam.calculation import communicator_of
from gpaw_mixers.search import seeding
from gpaw_mixers.search.gpaw_steering import SteeredCalculation
from gpaw_mixers.search.seeding import Start
from gpaw_mixers.search.summary import StateSummary
from gpaw_mixers.search.trial import EarlyStopping, Trial
from gpaw_mixers.support.scales import OCCUPIED
from gpaw_mixers.support.storage import on_first_rank

WIDEST_GAP = 99.0  # eV; it stands for a gap with no calculated band above it


class _Probing(Auto):
    """An ``Auto`` that can see an instability which parts equivalent sites."""

    _tuning = replace(Auto._tuning,
                      rescue=replace(Auto._tuning.rescue, holds_sites=False))

    def __repr__(self) -> str:  # as the log names it
        return 'Auto(' + super().__repr__().partition('(')[2]


class _Sliding(_Probing):
    """An ``Auto`` that follows an instability out of the start's order."""

    _tuning = replace(Auto._tuning,
                      rescue=replace(Auto._tuning.rescue, keeps_order=False))


def _for_a_search(mixer: Any, start: Start) -> Any:
    """A comparable run must stay in the very order that it was given."""
    if type(mixer) is not Auto or start.comparable:
        return mixer
    return (_Sliding if start.scales else _Probing)(**{
        field.name: getattr(mixer, field.name) for field in fields(mixer)})


def calculation_from(start: Start, atoms: Atoms,
                     parameters: dict[str, Any]) -> SteeredCalculation:
    """It has the user's parameters, but for the spins and the symmetry."""
    atoms = atoms.copy()
    atoms.set_initial_magnetic_moments(None)
    atoms.set_initial_magnetic_moments(start.moments)
    if any(start.moments):
        parameters = parameters | {'spinpol': True}
    if start.symmetry:
        parameters = parameters | {'symmetry': start.symmetry}
    return SteeredCalculation(atoms, parameters, start if start.parent else None,
                              start.comparable)


def summary_of(run: SteeredCalculation, with_density: bool = False) -> StateSummary:
    host, layout = run.host, run.layout
    density, bands = layout.pack(host.read()), host.bands()
    energy, moment, moments = run.energy_and_moments()
    gap = 0.0
    if bands is not None and bands.are_whole(OCCUPIED):
        gap = WIDEST_GAP if (found := bands.gap()) is None else found * Ha
    return StateSummary(
        energy, float(min(gap, WIDEST_GAP)), moment, moments,
        not gap and host.observation.k_points != 1,
        seeding.shell_occupations(layout, density),
        seeding.encoded(layout, density) if with_density else '')


@dataclass(frozen=True)
class StateJob:
    """One start, as a job for a pool."""

    atoms: Atoms
    parameters: dict[str, Any]
    start: Start
    stopping: EarlyStopping

    def failure(self, message: str) -> Trial:
        return Trial(self.start.label, 'failed', self.start.moments, message=message,
                     parent=self.start.parent_label)

    def run(self) -> Trial:
        """Whatever goes wrong is reported in the result."""
        trial, before = self.failure(''), time.process_time()
        trial.status, trial.message = attempt(partial(self._calculate, trial))
        trial.cpu = time.process_time() - before
        return trial

    def _calculate(self, trial: Trial) -> str:
        run = calculation_from(self.start, self.atoms, self.parameters | {
            'mixer': _for_a_search(self.parameters['mixer'], self.start)})
        energies: list[float] = []
        for residual, energy in run.iterations():
            trial.symmetry = run.lowered_symmetry or self.start.symmetry
            trial.iterations = run.count
            energies.append(energy)
            if not self.stopping.known:
                continue
            now = summary_of(run)
            if verdict := on_first_rank(
                    partial(self.stopping.judge, residual, energies, now),
                    communicator_of(self.parameters)):
                trial.reading = now
                return verdict
        if run.cut_short:
            return 'unconverged'
        trial.reading = summary_of(run, with_density=True)
        trial.unstable = run.is_unstable()
        return 'converged'
