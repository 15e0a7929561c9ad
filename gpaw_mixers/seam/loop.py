"""GPAW's SCF loop, as its mixer, its eigensolver and its stand-ins see it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

from ase import Atoms

from gpaw_mixers.linalg.space import Array
from gpaw_mixers.seam.checks import Checks
from gpaw_mixers.seam.criteria import Criteria, Heard
from gpaw_mixers.seam.extending import Extension, extend, gpaws_class
from gpaw_mixers.seam.types import (BaseMixer, Density, DFTEnergies, IBZWaveFunctions,
                                    Parameters, Potential, PotentialCalculator,
                                    SCFContext, SCFLoop, override)
from gpaw_mixers.system.host import Event


@dataclass
class Ending:
    """What is known of a loop's last run, during it and afterwards."""

    maxiter: int | None = None     # a run may have its own
    converged: bool | None = None  # None while it runs, or if it was interrupted
    unmet: list[str] | None = None  # the criteria, in the last iteration
    # Hartree^2: the eigensolver's errors at a fixed density, which calls no mixer
    errors: list[float] = field(default_factory=list)
    collapsed: bool = False  # see ``Record``
    blown_up: bool = False   # the same


@dataclass
class Hold:
    """What a relaxation wants of an iteration after which it may leave the run."""

    is_loose: bool = False      # a run before it has looked for missed levels
    needs_energy: bool = False  # a line search compares it, to 1e-6 eV near the end


@dataclass
class LoopState:
    """The state that our parts of one SCF loop share. It outlives the loop's runs."""

    event: Event = Event.NEW_FUNCTIONAL
    checks: Checks = field(default_factory=Checks)
    has_solver: bool = False    # the mixer or the eigensolver is ours
    has_adaptive: bool = False  # which brings the stand-ins
    hold: Hold = field(default_factory=Hold)
    # What the solvers had learnt in the calculator's last cell
    recalled: dict[str, Any] = field(default_factory=dict)
    run_follows: bool = False  # the first potential only starts a run
    may_share_holes: bool = True  # see ``hybrids.holes``
    ground_energy: float | None = None  # eV, of the last run that nothing held
    ending: Ending = field(default_factory=Ending)
    loop: 'Loop | None' = None  # only while GPAW's loop is at work, and not held

    # Before the next potential, each gets its calculator, the density and any states.
    starts: list[Callable[[PotentialCalculator, Density, Any], None]] = field(
        default_factory=list)
    # It gets the function that makes the loop's next potential, and stands for it.
    amend: Callable[[Callable[[], Any]], Any] | None = None
    # In the next density, it stands for the states' ``abs_square``.
    square: Callable[..., None] | None = None

    # The weights that the mixer gave its last outputs, the newest last
    weights: Array | None = None
    # Hartree^2: the states' error for the exchange that they were given. GPAW is
    # told more, but a change of that operator is part of the map, and no noise.
    eigensolver_noise: float | None = None
    # For GPAW's wave functions, what ``Host.orbitals`` returns
    orbitals: Callable[[IBZWaveFunctions], Array] | None = None

    def resume(self) -> None:
        """Its first states are those of a finished run, in that run's potential."""
        self.event, self.may_share_holes = Event.RESUMED, False

    def clear_messages(self) -> None:
        self.weights = self.eigensolver_noise = self.orbitals = None

    def blow_up(self, sign: str) -> NoReturn:
        """End the run with a verdict."""
        from gpaw import KohnShamConvergenceError

        self.ending.blown_up = True
        is_meta_gga = self.loop and self.loop.pot_calc.xc.type == 'MGGA'
        raise KohnShamConvergenceError(
            f'the {"meta-GGA" if is_meta_gga else "potential"} has blown up: {sign}. '
            'That happens where the density is thin, as in a vacuum.')


class Stateful(Extension):
    """One of GPAW's objects that belongs to a loop which we have joined."""

    loop_state: LoopState


def state_of(owner: Any) -> LoopState:
    return owner.loop_state if isinstance(owner, Stateful) else LoopState()


class HeardMixer(Extension, BaseMixer):
    """Any mixer, which remembers the error that it last told GPAW."""

    last_error: float = math.inf

    @override
    def mix(self, *arguments: Any, **keywords: Any) -> Any:
        self.last_error = super().mix(*arguments, **keywords)
        return self.last_error


def electrons_of(density: Density, pot_calc: PotentialCalculator) -> float:
    """Those by which GPAW's criteria divide."""
    return float(density.nvalence + pot_calc.charge) or 1.0


def plain_potential(pot_calc: PotentialCalculator, *arguments: Any) -> Potential:
    """It passes by all that waits for the loop's next one."""
    return gpaws_class(type(pot_calc)).calculate(pot_calc, *arguments)[0]


@dataclass
class Loop:
    """One run of the new calculator's loop. Its names are those of GPAW's ``DFT``.

    Do not keep it, or the wave functions would outlive a change of the cell.
    """

    scf_loop: SCFLoop
    state: LoopState
    params: Parameters
    first_atoms: Atoms
    kept: dict[str, Any]  # for the next cell. It must not refer to the parameters.
    ibzwfs: IBZWaveFunctions
    density: Density
    potential: Potential  # that of the last eigensolve
    pot_calc: PotentialCalculator
    log: Callable[..., None]
    context: SCFContext | None = None  # what the criteria saw in the last iteration

    @property
    def iteration(self) -> int:
        return self.scf_loop.niter

    @property
    def fixed_density(self) -> bool:
        return not self.scf_loop.update_density_and_potential

    @cached_property
    def criteria(self) -> Criteria:
        return Criteria(self.scf_loop.convergence)

    @property
    def met(self) -> dict[str, bool]:
        """By criterion, in the last iteration."""
        return {name: each.was_met for name, each in self.criteria.by_name.items()
                if isinstance(each, Heard) and self.context}

    @property
    def density_error(self) -> float:
        """Electrons: the mixer's last report."""
        return 0.0 if self.fixed_density else float(self.scf_loop.mixer.last_error)

    @property
    def eigensolver_error(self) -> float | None:
        """Hartree^2: the eigensolver's last report."""
        return self.context.wfs.eigensolver.error if self.context else None

    @property
    def energy(self) -> float | None:
        """Hartree, of the last iteration."""
        return self.context.ham.e_total_extrapolated if self.context else None

    @property
    def iterations_left(self) -> float:
        return self.criteria.last_iteration(self.state.ending.maxiter) - self.iteration

    @property
    def may_be_rough(self) -> bool:
        """Whether the next iteration can neither end the run, nor give an energy."""
        return not self.state.hold.needs_energy and self.criteria.rule_out(
            self.density_error / electrons_of(self.density, self.pot_calc))

    @property
    def setups(self) -> Any:
        return self.pot_calc.setups

    @property
    def atoms(self) -> Atoms:
        atoms = self.first_atoms.copy()
        atoms.set_scaled_positions(next(iter(self.ibzwfs)).relpos_ac)
        return atoms

    def hear(self, context: SCFContext) -> None:
        """Take an iteration's eigensolve. GPAW asks the criteria next."""
        self.context, self.potential = context, context.potential
        if self.fixed_density:
            self.state.ending.errors.append(context.wfs.eigensolver.error)
        for criterion in self.criteria.by_name.values():
            extend(criterion, Heard, was_met=False)

    def renew_potential(self, potential: Potential, energies: DFTEnergies) -> None:
        """In place, for the present density and functional."""
        new = self.pot_calc.calculate(self.density, self.ibzwfs, potential.vHt_x)
        for own, fresh in zip((potential, energies), new, strict=False):
            vars(own).update(vars(fresh))
