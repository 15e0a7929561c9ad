"""The loop, the potential calculator and the density that the door extends."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from math import inf
from numbers import Real
from typing import Any, cast

from ase import Atoms

from gpaw_mixers.diagnostics.electrode import UNMET
from gpaw_mixers.diagnostics.gpaw_recording import log_ending
from gpaw_mixers.eigensolver.gpaw_cheap import RoundedSquares
from gpaw_mixers.electrodes import gpaw_potentiostat as potentiostat
from gpaw_mixers.mixing.gpaw_mixer import NewMixer
from gpaw_mixers.seam.extending import changed, extend, extended
from gpaw_mixers.seam.loop import Ending, HeardMixer, Loop, LoopState, Stateful
from gpaw_mixers.seam.symmetry import check_grid
from gpaw_mixers.seam.types import (Density, DFTEnergies, IBZWaveFunctions, Parameters,
                                    Potential, PotentialCalculator, SCFContext, SCFLoop,
                                    override)
from gpaw_mixers.stand_ins import gpaw_installing as stand_ins
from gpaw_mixers.system.host import Event


class JoinedLoop(Stateful, SCFLoop):
    """GPAW's own loop, of which we see the start, each eigensolve and the end."""

    parameters: Parameters
    kept: dict[str, Any]  # see ``JoinedParameters``
    first_atoms: Atoms

    @override
    def iterate(self, ibzwfs: IBZWaveFunctions, density: Density, potential: Potential,
                energies: DFTEnergies, pot_calc: PotentialCalculator,
                **keywords: Any) -> Iterator[SCFContext]:
        from gpaw import KohnShamConvergenceError

        state = self.loop_state
        loop = Loop(self, state, self.parameters, self.first_atoms, self.kept, ibzwfs,
                    density, potential, pot_calc,
                    keywords.get('log') or (lambda *_, **__: None))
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
    def update(self, ibzwfs: IBZWaveFunctions, *arguments: Any,
               **keywords: Any) -> None:
        state = self.loop_state
        square, state.square = state.square, None
        with ExitStack() as stack:
            if square and (state.loop or state.hold.is_loose):
                for wfs in ibzwfs:
                    stack.enter_context(extended(wfs.psit_nX, RoundedSquares,
                                                 add_squares=partial(square, wfs)))
            super().update(ibzwfs, *arguments, **keywords)
