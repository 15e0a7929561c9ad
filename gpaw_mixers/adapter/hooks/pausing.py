"""Hold the new calculator's SCF loop after an eigensolve, and look at its output.

While it is held, the calculator has no results, and its density and potential are the
iteration's inputs. So whoever asks it for a result gets a run to their own criteria.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from gpaw_mixers.adapter.hooks import names
from gpaw_mixers.adapter.hooks.builder import announce_hold
from gpaw_mixers.adapter.hooks.intercept import intercept_once, withdraw
from gpaw_mixers.adapter.hooks.solvent import aside
from gpaw_mixers.adapter.hooks.solvers import changed
from gpaw_mixers.adapter.hooks.state import Hold, LoopState, state_of

PURPOSE = 'held loop'
FIELDS = 'nt_sR', 'D_asii', 'taut_sR'


class _Left(Exception):
    """The way out of GPAW's loop, once it has mixed."""


class HeldLoop:
    """One SCF run of a calculator, at these atoms."""

    def __init__(self, calc: Any, atoms: Any) -> None:
        names.check('following forces')
        self.calc, self.steps = calc, calc.iconverge(atoms, need_wfs=True)
        self.context: Any = None  # of the iteration that is held
        self.output: dict[str, Any] = {}  # its density's arrays, once they are made

    @property
    def state(self) -> LoopState:
        return state_of(self.calc.dft.scf_loop, LoopState())

    @property
    def is_held(self) -> bool:
        """Not if the run has ended, or the calculator has done other work meanwhile."""
        return self.context is not None and (
            self.calc.dft.potential is self.context.potential
            and not self.calc.dft.results)

    def advance(self, hold: Hold) -> bool:
        """Go on to the next eigensolve. Say whether there was one."""
        if self.output:
            intercept_once(self.calc.dft.density, 'update', PURPOSE, self._give_output)
        self.context = None
        announce_hold(self.calc, hold)
        try:
            self.context = next(self.steps, None)
        finally:
            announce_hold(self.calc, Hold())
            self.output = {}
        return self.context is not None

    def _give_output(self, update: Any, *arguments: Any, **keywords: Any) -> None:
        if not self.output:
            update(*arguments, **keywords)
        for name, array in self.output.items():
            getattr(self.calc.dft.density, name).data[:] = array.data

    def leave(self) -> None:
        """Let the loop log its row and mix. The atoms must move next."""
        def stop(*arguments: Any) -> None:
            raise _Left

        pot_calc = self.calc.dft.pot_calc
        intercept_once(pot_calc, 'calculate', PURPOSE, stop)
        try:
            with suppress(_Left):
                self.advance(Hold())
        finally:
            withdraw(pot_calc, 'calculate', PURPOSE)

    def close(self) -> None:
        self.context, self.output = None, {}
        self.steps.close()

    @contextmanager
    def output_density(self) -> Iterator[None]:
        """Within the block, the calculation has the density of its present states."""
        dft = self.calc.dft
        density, is_new = dft.density, not self.output
        arrays = self.output or {name: array.copy() for name in FIELDS
                                 if (array := getattr(density, name)) is not None}
        with changed(density, **arrays):
            if is_new:
                density.update(dft.ibzwfs, ked=dft.pot_calc.xc.type == 'MGGA')
                self.output = arrays
            yield


@contextmanager
def provisional(dft: Any) -> Iterator[None]:
    """What GPAW calculates within the block reaches neither its results nor its log."""
    from gpaw.new.logger import Logger

    with changed(dft, results={}, log=Logger(None, dft.comm)):
        try:
            yield
        finally:
            forget_transforms(dft.pot_calc)


def forget_transforms(pot_calc: Any) -> None:
    """In pw mode GPAW keeps those of the density and potential of its last forces."""
    if hasattr(pot_calc, '_reset'):
        pot_calc._reset()


def forces_of(dft: Any) -> Any:
    """Anew, for its present density and potential."""
    forget_transforms(dft.pot_calc)
    return dft._calculate_forces()


def smooth_potential(dft: Any) -> Any:
    """That of the present density, with the present potential's atomic matrices."""
    pot_calc, now = dft.pot_calc, dft.potential
    with changed(pot_calc.xc, calculate_paw_corrections=partial(_nothing, None),
                 calculate_paw_correction=partial(_nothing, 0.0)
                 ), aside(pot_calc.poisson_solver):
        potential = type(pot_calc).calculate(pot_calc, dft.density, dft.ibzwfs,
                                             now.vHt_x.copy())[0]
    potential.dH_asii = now.dH_asii
    return potential


def _nothing(result: Any, *arguments: Any, **keywords: Any) -> Any:
    return result
