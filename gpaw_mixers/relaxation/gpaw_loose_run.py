"""One geometry's SCF run, which goes only as far as its forces must be accurate."""

import math
from typing import Any

import numpy as np
from ase.units import Ha

from gpaw_mixers.diagnostics.remarks import LOOSE
from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.electrodes.gpaw_electrode import electrode_of
from gpaw_mixers.linalg.space import Array
from gpaw_mixers.mixing.gpaw_mixer import NewMixer
from gpaw_mixers.relaxation.force_error import MOST_MISJUDGED, ForceError, Lag
from gpaw_mixers.relaxation.gpaw_output_forces import corrected_results
from gpaw_mixers.relaxation.gpaw_pausing import HeldLoop
from gpaw_mixers.relaxation.symmetry import Symmetry
from gpaw_mixers.seam.criteria import Criteria
from gpaw_mixers.seam.loop import Hold, electrons_of
from gpaw_mixers.seam.probes import has_exchange, is_new, name_of
from gpaw_mixers.seam.types import DFT, ASECalculator, AtomArrays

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


def listeners(calc: ASECalculator) -> list[str]:
    """The hook and the extensions that GPAW would tell of each converged geometry."""
    from gpaw.extensions import Extension

    extensions = calc._dft.pot_calc.extensions if calc._dft else calc.params.extensions
    return ["the hook 'converged'"] * ('converged' in calc.hooks) + [
        f'the extension {type(each).__name__}' for each in extensions
        if getattr(type(each), 'post_converged', None) not in (
            None, Extension.post_converged) and not potentiostat.is_gpaws(each)]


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


def _moments(dft: DFT) -> Array:
    return np.array(dft.density.calculate_magnetic_moments()[1])


def _sphere_lags(dft: DFT, inputs: AtomArrays) -> Array:
    """For each atom, the sum of |(D_out - D_in) H| over its matrices, in eV."""
    D_in, D_out, H = (each.gather(broadcast=True) for each in (
        inputs, dft.density.D_asii, dft.potential.dH_asii))
    return np.array([Ha * abs((D_out[a] - D_in[a]) * H[a]).sum()
                     for a in range(len(dft.setups))])


class LooseRun:
    """The run at these atoms. Without ``results`` it has met the user's criteria."""

    def __init__(self, calc: ASECalculator, atoms: Any, model: ForceError,
                 symmetry: Symmetry, needs_energy: bool) -> None:
        from gpaw.mpi import synchronize_atoms

        self.synchronise = synchronize_atoms
        self.held, self.calc, self.model = HeldLoop(calc, atoms), calc, model
        self.results: dict[str, Any] = {}
        self.atoms, self.symmetry, self.needs_energy = atoms, symmetry, needs_energy
        self.error, self.has_ended = math.inf, False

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
                self.has_ended = True
                if 'energy' not in self.calc.dft.results:  # as in a user's ``DFT``
                    self.calc.dft.calculate_energy()
                self.model.note_moments(_moments(self.calc.dft))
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
                and not (dft.pot_calc.extensions and (_has_outer_loop(dft)
                                                      or listeners(self.calc))))

    def _judge(self, goal: float) -> None:
        progress = self._progress()
        if self.model.expected(progress) < goal:
            corrected = corrected_results(self.held, self.model.with_stress)
            self.results = corrected.results
            self.error = self.model.measured(progress, corrected.correction)
            self._symmetrise()
            if self.error < goal:
                self.model.note_moments(progress.moments)

    def _symmetrise(self) -> None:
        """An odd part above any error is real: that of a field, an order or a grid."""
        grid = self.calc.dft.density.nt_sR.desc.size_c
        for version in self.symmetry.versions(self.atoms, grid, self.results):
            odd = self.model.of_parts(version.odd_force, version.odd_virial)
            if odd < MOST_MISJUDGED * self.error:
                self.results |= version.results
                self.error = math.hypot(self.error, odd)
                return

    def _progress(self) -> Lag:
        dft, error = self.calc.dft, self.held.context.wfs.eigensolver.error
        density, electrons = dft.density, electrons_of(dft.density, dft.pot_calc)
        if not has_exchange(dft.scf_loop):
            error = self.held.state.eigensolver_noise or error
        before, matrices = density.nt_sR, density.D_asii
        with self.held.output_density():
            change = abs(density.nt_sR.data - before.data).sum() * before.desc.dv
            moments, spheres = _moments(dft), _sphere_lags(dft, matrices)
        numbers = np.array([before.desc.comm.sum_scalar(float(change)) / electrons,
                            Ha * math.sqrt(error / electrons), potentiostat.miss(dft)])
        for array in numbers, moments, spheres:
            dft.comm.broadcast(array, 0)
        return Lag(residual=numbers[0], states=numbers[1], volts=numbers[2],
                   electrons_per_atom=electrons / len(moments), spheres=spheres,
                   moments=moments, input_moments=_moments(dft))

    def leave(self) -> None:
        """For another geometry, which must follow at once."""
        if self.held.is_held:
            self.held.leave()
            self.calc.log(f'(gpaw-mixers) {LOOSE} {self.error:.2g} eV/Å\n', flush=True)
            # GPAW starts a new cell from these.
            self.calc.dft.results = {'magmoms': self.results['magmoms']}
        self.held.close()

    def close(self) -> None:
        self.held.close()
        if not self.has_ended and self.calc._dft:
            self.calc.dft.results.clear()  # a criterion may have left its forces there
