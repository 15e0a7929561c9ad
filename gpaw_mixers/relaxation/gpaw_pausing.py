"""Hold the new calculator's SCF loop after an eigensolve, and look at its output.

While it is held, the calculator's density and potential are the iteration's inputs.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from ase import Atoms

from gpaw_mixers.door import join_calculator
from gpaw_mixers.electrodes.gpaw_solvent import aside
from gpaw_mixers.seam.extending import Extension, changed, extend, extended
from gpaw_mixers.seam.loop import Hold, LoopState, plain_potential, state_of
from gpaw_mixers.seam.types import (DFT, ASECalculator, Density, Functional,
                                    PotentialCalculator, override)

FIELDS = 'nt_sR', 'D_asii', 'taut_sR'


class _Left(Exception):
    """The way out of GPAW's loop, once it has mixed."""


class Leaving(Extension, PotentialCalculator):
    """The potential calculator of a loop that must stop before its next potential."""

    @override
    def calculate(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise _Left


class HeldDensity(Extension, Density):
    """A density whose next update is known already."""

    known: dict[str, Any] = {}

    @override
    def update(self, *arguments: Any, **keywords: Any) -> None:
        known, self.known = self.known, {}
        if not known:
            super().update(*arguments, **keywords)
        for name, array in known.items():
            getattr(self, name).data[:] = array.data


class WithoutSpheres(Extension, Functional):
    """A functional that skips the atoms."""

    @override
    def calculate_paw_correction(self, *arguments: Any, **keywords: Any) -> float:
        return 0.0

    def calculate_paw_corrections(self, *arguments: Any, **keywords: Any) -> None:
        """A GPAW that has batches of atoms then asks for each."""


class HeldLoop:
    """One SCF run of a calculator, at these atoms."""

    def __init__(self, calc: ASECalculator, atoms: Atoms) -> None:
        self.hold, self.last_hold = join_calculator(calc).hold, Hold()
        self.calc, self.steps = calc, calc.iconverge(atoms, need_wfs=True)
        self.context: Any = None  # of the iteration that is held
        self.output: dict[str, Any] = {}  # its density's arrays, once they are made

    @property
    def state(self) -> LoopState:
        return state_of(self.calc.dft.scf_loop)

    @property
    def is_held(self) -> bool:
        return self.context is not None

    def advance(self, hold: Hold) -> bool:
        """Go on to the next eigensolve. Say whether there was one."""
        if self.output:
            extend(self.calc.dft.density, HeldDensity, known=self.output)
        self.context, self.last_hold = None, hold
        try:
            with changed(self.hold, **vars(hold)):
                self.context = next(self.steps, None)
        finally:
            self.output.clear()  # a run that has ended makes no more density
        return self.context is not None

    def leave(self) -> None:
        """Let the loop log its row and mix. The atoms must move next."""
        with extended(self.calc.dft.pot_calc, Leaving), suppress(_Left):
            self.advance(Hold())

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
        with changed(density, **arrays), changed(self.hold, **vars(self.last_hold)):
            if is_new:
                density.update(dft.ibzwfs, ked=dft.pot_calc.xc.type == 'MGGA')
                self.output = arrays
            yield


def smooth_potential(dft: DFT) -> Any:
    """That of the present density, with the present potential's atomic matrices."""
    pot_calc, now = dft.pot_calc, dft.potential
    assert now.vHt_x is not None
    with extended(pot_calc.xc, WithoutSpheres), aside(pot_calc.poisson_solver):
        potential = plain_potential(pot_calc, dft.density, dft.ibzwfs, now.vHt_x.copy())
    potential.dH_asii = now.dH_asii
    return potential
