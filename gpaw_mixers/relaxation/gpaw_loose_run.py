"""One geometry's SCF run, which goes only as far as its forces must be accurate."""

import math
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.diagnostics.remarks import LOOSE
from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.electrodes.gpaw_electrode import electrode_of
from gpaw_mixers.mixing.gpaw_mixer import NewMixer
from gpaw_mixers.relaxation.force_error import ForceError, Lag
from gpaw_mixers.relaxation.gpaw_output_forces import corrected_results
from gpaw_mixers.relaxation.gpaw_pausing import HeldLoop
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.loop import Hold, electrons_of
from gpaw_mixers.seam.probes import has_exchange, is_new, name_of
from gpaw_mixers.seam.types import DFT, ASECalculator

PART = 'steps, all exact'  # in a GPAW whose unfinished runs we cannot judge


def refusal(calc: ASECalculator) -> str:
    """Why the runs of one of GPAW's calculators cannot be loose, or ''."""
    import gpaw

    if not is_new(calc):
        return ("it needs GPAW's new calculator, and these parameters have chosen the "
                'legacy one')
    if name_of(calc.params.eigensolver).startswith('etdm'):
        return 'direct minimisation has no output density by which to judge the forces'
    on_gpu = calc.params.parallel.get('gpu', gpaw.GPAW_USE_GPUS)
    return 'it does not run on a GPU' if on_gpu else ''


def _steers_charge(dft: DFT) -> bool:
    """Whether our mixer moves the charge of an electrode within this run."""
    mixer, electrode = dft.scf_loop.mixer, electrode_of(dft.pot_calc, dft.ibzwfs, None)
    return bool(isinstance(mixer, NewMixer) and electrode and electrode.may_steer
                and not electrode.keeps_charge and mixer.sequence.is_steering)


def _has_outer_loop(dft: DFT) -> bool:
    """Whether an extension may change the system once a run has converged."""
    from gpaw.extensions import Extension
    from gpaw.extensions.electrochemistry.potentiostat import Potentiostat
    from gpaw.solvation.extension import SolvationExtension

    return not all(
        _steers_charge(dft) or not each.constant_potential if type(each) is Potentiostat
        else type(each).post_scf_convergence in (
            Extension.post_scf_convergence, SolvationExtension.post_scf_convergence)
        for each in dft.pot_calc.extensions)


class LooseRun:
    """The run at these atoms. Without ``results`` it has met the user's criteria."""

    def __init__(self, calc: ASECalculator, atoms: Any, model: ForceError,
                 needs_energy: bool) -> None:
        from gpaw.mpi import synchronize_atoms

        self.synchronise = synchronize_atoms
        self.held, self.calc, self.model = HeldLoop(calc, atoms), calc, model
        self.results: dict[str, Any] = {}
        self.error, self.needs_energy = math.inf, needs_energy

    def is_at(self, atoms: Any) -> bool:
        """Whether it is held at these atoms. All ranks must ask."""
        self.synchronise(atoms, self.calc.comm)
        return self.held.is_held and not self.calc.check_state(atoms)

    def reach(self, goal: float) -> None:
        """Go on until the forces err by less than this many eV/Å, or to the end."""
        while not self.error < goal:
            self.results, self.error = {}, math.inf
            if not self.held.advance(Hold(goal > 0 and not self.model.is_first,
                                          goal > 0 and self.needs_energy)):
                self.model.note_moments(self.calc.dft.results['magmoms'])
                return
            checks = self.held.state.checks
            if goal and PART not in checks.said:
                with checks.trying(PART):
                    if self._may_rest():
                        self._judge(goal)

    def _may_rest(self) -> bool:
        dft, context = self.calc.dft, self.held.context
        residual = context.dens.error / electrons_of(dft.density, dft.pot_calc)
        has_states = dft.density.ncomponents > 1 or any(
            setup.hubbard_u for setup in dft.setups)
        return (self.model.allows_rest(residual, has_states)
                and Criteria(dft.scf_loop.convergence).rule_out(residual)
                and context.niter != dft.scf_loop.maxiter
                and not (dft.pot_calc.extensions and _has_outer_loop(dft)))

    def _judge(self, goal: float) -> None:
        progress = self._progress()
        if self.model.expected(progress) < goal:
            corrected = corrected_results(self.held, self.model.with_stress)
            self.error = self.model.measured(progress, corrected.correction)
            self.results = corrected.results
            if self.error < goal:
                self.model.note_moments(self.results['magmoms'])

    def _progress(self) -> Lag:
        dft, error = self.calc.dft, self.held.context.wfs.eigensolver.error
        density, electrons = dft.density, electrons_of(dft.density, dft.pot_calc)
        if not has_exchange(dft.scf_loop):
            error = self.held.state.eigensolver_noise or error
        before = density.nt_sR
        with self.held.output_density():
            change = abs(density.nt_sR.data - before.data).sum() * before.desc.dv
            moments = density.calculate_magnetic_moments()[1][:, 2].copy()
        numbers = np.array([before.desc.comm.sum_scalar(float(change)) / electrons,
                            Ha * math.sqrt(error / electrons),
                            potentiostat.miss(dft), *moments])
        dft.comm.broadcast(numbers, 0)
        return Lag(numbers[0], numbers[1], electrons / len(moments), numbers[3:],
                        density.calculate_magnetic_moments()[1][:, 2], numbers[2])

    def leave(self) -> None:
        """For another geometry, which must follow at once."""
        if self.held.is_held:
            self.held.leave()
            self.calc.log(f'(gpaw-mixers) {LOOSE} {self.error:.2g} eV/Å\n', flush=True)
        self.held.close()
