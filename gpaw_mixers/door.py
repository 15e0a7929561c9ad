"""The one way into GPAW's new calculator, and all that we change there.

Our solvers extend the parameters that hold them, and so each builder that those make.
The builder extends its loop and its potential calculator, and a run extends the rest.
Each extension is a subclass with declared overrides, on one object of one calculation.

    here         JoinedParameters, JoinedCalculator, Builder
    joined_loop  JoinedLoop, JoinedPotentials, LoopDensity
    seam         Stateful, HeardMixer, Heard (a criterion), GuardedLevels,
                 GuardedLegacyLevels, Doubled (an eigensolver), Adjusted (multigrid)
    eigensolver  Carried (states that move), RoundedSquares
    stand_ins    SphereCorrections, DoubleIntegral, SummedFunctions, Stress,
                 StrainedProjectors, Symmetrised, BasisSums, OrbitalForces, LowestBands,
                 StartWithoutTau, QuickPlans, QuickCopies, QuickVacuumLevel
    hybrids      SplitExchange; it also adds a criterion
    electrodes   WaveSolves, GridSolves, ExactLayer, CountedElectrons
    relaxation   Following (an optimiser), Leaving, HeldDensity, KnownForces,
                 WithoutSpheres
    search       Biased
    verification KeptTau, LegacyTwin

``seam/disguises.py`` gets our solvers through GPAW's files and dictionaries. Only
``register`` and ``gpaw-mixers run`` patch a class, in ``seam/patching.py``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_mixers.electrodes.gpaw_solvent import renew_cavity
from gpaw_mixers.joined_loop import JoinedLoop, JoinedPotentials
from gpaw_mixers.seam import source
from gpaw_mixers.seam.callers import (called_by, callers_variables, calling_object,
                                      gpaw_frames, unmark_callers_atoms)
from gpaw_mixers.seam.checks import Checks
from gpaw_mixers.seam.disguises import CopiedMixer, EigensolverDictionary
from gpaw_mixers.seam.extending import Extension, assign, extend, require
from gpaw_mixers.seam.loop import Hold, LoopState, Stateful
from gpaw_mixers.seam.types import (DFT, ASECalculator, BasisFunctions, Density,
                                    DFTComponentsBuilder, IBZWaveFunctions, Parameters,
                                    Potential, PotentialCalculator, SCFLoop, override)
from gpaw_mixers.stand_ins import gpaw_installing as stand_ins
from gpaw_mixers.system.host import Event
from gpaw_mixers.system.marks import unmark


def join(params: Parameters) -> 'JoinedParameters':
    if isinstance(params, JoinedParameters):
        return params
    return extend(params, JoinedParameters, hold=Hold(), kept={}, verdicts={})


def join_calling_parameters() -> None:
    """If GPAW is making parameters with a solver of ours."""
    frame = next(gpaw_frames(), None)
    if frame and frame.f_code.co_name == '__init__':
        params: Any = frame.f_locals.get('self')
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


class JoinedCalculator(Extension, ASECalculator):
    """A calculator whose exact results do not inherit the mark of a loose frame."""

    @override
    def iconverge(self, atoms: Atoms | None, *arguments: Any, **keywords: Any) -> Any:
        if atoms is not None:
            unmark(atoms)
        return super().iconverge(atoms, *arguments, **keywords)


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
            extend(calc, JoinedCalculator)
            unmark_callers_atoms()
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
                      kept=params.kept, first_atoms=self.atoms)

    @override
    def create_hamiltonian_operator(self, *arguments: Any, **keywords: Any) -> Any:
        return stand_ins.quick_hamiltonian(self, partial(
            super().create_hamiltonian_operator, *arguments, **keywords))

    @override
    def create_potential_calculator(self) -> PotentialCalculator:
        from gpaw.new.scf import SCFLoop

        if self.is_late and (loop := next(callers_variables(SCFLoop), None)):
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
