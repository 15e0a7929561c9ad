"""The one way into GPAW's new calculator, and all that we change there.

Our solvers extend the parameters that hold them, and so each builder that those make.
The builder extends its loop and its potential calculator, and a run extends the rest.
Each extension is a subclass with declared overrides, on one object of one calculation.

    here         JoinedParameters, Builder, JoinedLoop, JoinedPotentials, LoopDensity
    seam         Stateful, HeardMixer, Heard (a criterion), GuardedLevels,
                 GuardedLegacyLevels, Doubled (an eigensolver), Adjusted (multigrid)
    eigensolver  Carried (states that move), RoundedSquares
    stand_ins    SphereCorrections, DoubleIntegral, SummedFunctions, Stress,
                 StrainedProjectors, Symmetrised, BasisSums, OrbitalForces, LowestBands,
                 StartWithoutTau, QuickPlans, QuickCopies, QuickVacuumLevel
    hybrids      SplitExchange; it also adds a criterion
    electrodes   WaveSolves, GridSolves, ExactLayer, CountedElectrons
    relaxation   Leaving, HeldDensity, KnownForces, WithoutSpheres
    search       Biased
    verification KeptTau, LegacyTwin

``seam/disguises.py`` gets our solvers through GPAW's files and dictionaries. Only
``register`` and ``gpaw-mixers run`` patch a class, in ``seam/patching.py``.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from math import inf
from numbers import Real
from typing import Any, cast

import numpy as np
from ase import Atoms

from gpaw_mixers.diagnostics.electrode import UNMET
from gpaw_mixers.diagnostics.gpaw_recording import log_ending
from gpaw_mixers.eigensolver.gpaw_cheap import RoundedSquares
from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.electrodes.gpaw_solvent import renew_cavity
from gpaw_mixers.mixing.gpaw_mixer import NewMixer
from gpaw_mixers.seam import source
from gpaw_mixers.seam.callers import (
    called_by,
    callers_variable,
    calling_object,
    gpaw_frames,
)
from gpaw_mixers.seam.checks import Checks
from gpaw_mixers.seam.disguises import CopiedMixer, EigensolverDictionary
from gpaw_mixers.seam.extending import (
    Extension,
    assign,
    changed,
    extend,
    extended,
    require,
)
from gpaw_mixers.seam.loop import Ending, HeardMixer, Hold, Loop, LoopState, Stateful
from gpaw_mixers.seam.symmetry import check_grid
from gpaw_mixers.seam.types import (
    DFT,
    ASECalculator,
    BasisFunctions,
    Density,
    DFTComponentsBuilder,
    DFTEnergies,
    IBZWaveFunctions,
    Parameters,
    Potential,
    PotentialCalculator,
    SCFContext,
    SCFLoop,
    override,
)
from gpaw_mixers.stand_ins import gpaw_installing as stand_ins
from gpaw_mixers.system.host import Event


def join(params: Parameters) -> 'JoinedParameters':
    if isinstance(params, JoinedParameters):
        return params
    return extend(params, JoinedParameters, hold=Hold(), kept={}, verdicts={})


def join_calling_parameters() -> None:
    """If GPAW is making parameters with a solver of ours."""
    frame = next(gpaw_frames(), None)
    params: Any = frame and frame.f_code.co_name == '__init__' and frame.f_locals.get('self')
    if hasattr(params, 'dft_component_builder'):
        join(params)


def join_calculator(calc: ASECalculator) -> 'JoinedParameters':
    """With any solvers, and with the loop that it may have already."""
    params = join(calc.params)
    if calc._dft and not isinstance(calc._dft.scf_loop, JoinedLoop):
        params.dft_component_builder(calc._dft.atoms, log=calc.log,
                                     comm=calc.comm).take_over(calc._dft)
    return params


def calling_builder() -> 'Builder | None':
    """None if a user builds our solver by hand. One from ``change`` joins late."""
    builder = calling_object('params', 'log', 'communicators')
    if builder is None or isinstance(builder, Builder):
        return builder
    return join(builder.params).join_builder(builder, is_late=True)


class JoinedParameters(Extension, Parameters):
    """A calculator's parameters. Nothing else of it outlives a change of the cell."""

    hold: Hold
    kept: dict[str, Any]  # what the solvers have learnt in the last cell
    verdicts: dict[Any, dict[Any, str]]  # see ``Checks``
    # It gets a function that makes a builder, and returns the next one to use.
    choose: 'Callable[[Callable[[], Builder]], Builder] | None' = None

    @override
    def dft_component_builder(self, *arguments: Any, **keywords: Any) -> Any:
        make = partial(super().dft_component_builder, *arguments, **keywords)
        choose, self.choose = self.choose, None
        return (choose(lambda: self.join_builder(make())) if choose
                else self.join_builder(make()))

    def join_builder(self, builder: DFTComponentsBuilder,
                     is_late: bool = False) -> 'Builder':
        patches, world = tuple(map(id, source.patches())), builder.communicators['w']
        is_tested = not world.max_scalar(float(
            bool(patches) or world.rank == 0 and source.digest() not in source.TESTED))
        physics = (patches, builder.xc.name, builder.mode, builder.ncomponents,
                   builder.atoms.numbers.tobytes())
        state = LoopState(hold=self.hold, checks=Checks(
            builder.log, is_tested, stand_ins.obstacle(builder),
            self.verdicts.setdefault(physics, {})))
        state.has_adaptive = isinstance(self.eigensolver, EigensolverDictionary)
        state.has_solver = state.has_adaptive or isinstance(self.mixer, CopiedMixer)
        calc = calling_object('hooks', '_dft', '_atoms')
        if calc and calc.params is self:
            state.run_follows = called_by('iconverge')
            if _is_new_cell(calc._atoms, builder.atoms):
                if calc._dft:
                    state.resume()
                if np.array_equal(self.kept.get('cell', ()), calc._atoms.cell):
                    state.recalled = self.kept
        return extend(builder, Builder, loop_state=state, is_late=is_late)

    def set(self, key: str, value: Any) -> None:
        """So that ``calc.new()`` and the next file have it too."""
        assign(self, **{key: value})
        if key not in self._non_defaults:
            self._non_defaults.append(key)


def _is_new_cell(old: Atoms | None, new: Atoms) -> bool:
    return bool(old is not None and np.array_equal(old.numbers, new.numbers)
                and (old.pbc == new.pbc).all() and (old.cell[:] != new.cell[:]).any())


class Builder(Stateful, DFTComponentsBuilder):
    """The maker of one calculation's parts."""

    is_late: bool  # GPAW had begun to make its loop

    @override
    def create_scf_loop(self) -> SCFLoop:
        return self.join_loop(super().create_scf_loop())

    def join_loop(self, loop: SCFLoop) -> SCFLoop:
        require(loop, 'niter', 'update_density_and_potential')
        params = join(self.params)
        params.kept.clear()
        self.loop_state.recalled = {}
        return extend(loop, JoinedLoop, loop_state=self.loop_state, parameters=params,
                      first_atoms=self.atoms)

    @override
    def create_hamiltonian_operator(self, *arguments: Any, **keywords: Any) -> Any:
        return stand_ins.quick_hamiltonian(self, partial(
            super().create_hamiltonian_operator, *arguments, **keywords))

    @override
    def create_potential_calculator(self) -> PotentialCalculator:
        from gpaw.new.scf import SCFLoop

        if self.is_late and (loop := callers_variable(SCFLoop)):
            self.join_loop(loop)
        stand_ins.plan_quickly(self)
        pot_calc = super().create_potential_calculator()
        if isinstance(self.params.mixer, CopiedMixer):
            renew_cavity(pot_calc)
        return self.join_potentials(pot_calc)

    def join_potentials(self, pot_calc: PotentialCalculator) -> PotentialCalculator:
        stand_ins.in_potential(self, pot_calc)
        return extend(pot_calc, JoinedPotentials, loop_state=self.loop_state)

    def take_over(self, dft: DFT) -> None:
        """A finished calculation, which another builder has made."""
        self.loop_state.resume()
        self.join_loop(dft.scf_loop)
        self.join_potentials(dft.pot_calc)

    @override
    def density_from_superposition(self, basis_set: BasisFunctions) -> Density:
        self.loop_state.event = Event.BUILT
        return super().density_from_superposition(basis_set)

    @override
    def read_ibz_wave_functions(self, reader: Any) -> IBZWaveFunctions:
        self.loop_state.resume()
        return super().read_ibz_wave_functions(reader)

    @override
    def create_ibz_wave_functions(self, basis: BasisFunctions, potential: Potential,
                                  **keywords: Any) -> IBZWaveFunctions:
        return stand_ins.first_states(self, basis, potential, partial(
            super().create_ibz_wave_functions, basis, potential, **keywords))


class JoinedLoop(Stateful, SCFLoop):
    """GPAW's own loop, of which we see the start, each eigensolve and the end."""

    parameters: JoinedParameters
    first_atoms: Atoms

    @override
    def iterate(self, ibzwfs: IBZWaveFunctions, density: Density, potential: Potential,
                energies: DFTEnergies, pot_calc: PotentialCalculator,
                **keywords: Any) -> Iterator[SCFContext]:
        from gpaw import KohnShamConvergenceError

        state, params = self.loop_state, self.parameters
        loop = Loop(self, state, params, self.first_atoms, params.kept, ibzwfs, density,
                    potential, pot_calc, keywords.get('log') or (lambda *_, **__: None))
        self._start(loop, energies, keywords.get('maxiter') or self.maxiter)
        steps = super().iterate(ibzwfs, density, potential, energies, pot_calc,
                                **keywords)
        del potential, energies
        try:
            while True:
                with changed(state, loop=loop):
                    context = next(steps, None)
                if context is None:
                    break
                loop.hear(context)
                yield context
        except KohnShamConvergenceError:
            self._end(loop, False)
            raise
        except Exception as error:
            if potentiostat.has_given_up(error):
                self._end(loop, False, [UNMET])
            raise
        self._end(loop, not (loop.context and loop.criteria.cut_short(loop.context)))

    def _start(self, loop: Loop, energies: DFTEnergies, maxiter: Any) -> None:
        state, pot_calc = self.loop_state, loop.pot_calc
        # GPAW takes any object for the limit, and then has none.
        state.ending = Ending(cast(int, maxiter) if isinstance(maxiter, Real) else None)
        state.amend = state.square = None
        loop.kept['cell'] = self.first_atoms.cell[:]
        extend(self.mixer, HeardMixer, last_error=inf)
        extend(loop.density, LoopDensity, loop_state=state)
        stand_ins.in_states(state, loop.density, loop.ibzwfs)
        _run_starts(state, pot_calc, loop.density, loop.ibzwfs)
        if not state.has_solver:
            return
        if not loop.fixed_density:
            check_grid(loop.density, loop.ibzwfs)
        elif not self.niter:  # GPAW then logs none of this, and a verdict needs it
            loop.log(f'Bands: {loop.ibzwfs.nbands}\n{self}')
        # GPAW's first iteration has the last functional's potential, and its residual
        # of zero would mislead the history. GPAW renews a meta-GGA's itself.
        if state.event is Event.NEW_FUNCTIONAL and not (
                loop.fixed_density or pot_calc.xc.type == 'MGGA'):
            loop.renew_potential(loop.potential, energies)
            state.event = Event.RESUMED

    def _end(self, loop: Loop, converged: bool, unmet: list[str] | None = None) -> None:
        ending = self.loop_state.ending
        ending.converged, ending.unmet = converged, unmet or sorted(
            loop.criteria.label(name) for name, met in loop.met.items() if not met)
        if isinstance(self.mixer, NewMixer):
            log_ending(loop)


def _run_starts(state: LoopState, pot_calc: PotentialCalculator, density: Density,
                ibzwfs: IBZWaveFunctions | None) -> None:
    while state.starts:
        state.starts.pop(0)(pot_calc, density, ibzwfs)


class JoinedPotentials(Stateful, PotentialCalculator):
    """The maker of potentials, whose density and result our parts may change."""

    @override
    def calculate(self, density: Density, ibzwfs: IBZWaveFunctions | None = None,
                  *arguments: Any, **keywords: Any) -> Any:
        state = self.loop_state
        stand_ins.in_states(state, density)
        if state.starts:  # they may extend this object
            _run_starts(state, self, density, ibzwfs)
            return self.calculate(density, ibzwfs, *arguments, **keywords)
        calculate = partial(super().calculate, density, ibzwfs, *arguments, **keywords)
        amend, state.amend = state.amend, None
        return amend(calculate) if amend and state.loop else calculate()


class LoopDensity(Stateful, Density):
    """The density, which a run that cannot end on it may take in single precision."""

    @override
    def update(self, ibzwfs: IBZWaveFunctions, *arguments: Any, **keywords: Any) -> None:
        state = self.loop_state
        square, state.square = state.square, None
        with ExitStack() as stack:
            if square and (state.loop or state.hold.is_loose):
                for wfs in ibzwfs:
                    stack.enter_context(extended(wfs.psit_nX, RoundedSquares,
                                                 add_squares=partial(square, wfs)))
            super().update(ibzwfs, *arguments, **keywords)
