"""``follow_forces``: take part in the ``run`` and ``irun`` of ASE's optimisers."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from typing import Any, TypeVar

from ase import Atoms
from ase.filters import Filter, StrainFilter, UnitCellFilter
from ase.mep import NEB, DyNEB
from ase.mep.neb import NEBOptimizer
from ase.optimize import BFGS, FIRE, LBFGS, MDMin
from ase.optimize.optimize import Optimizer
from ase.optimize.sciopt import SciPyGradientlessOptimizer

from gpaw_mixers.relaxation.calculator import LooseCalculator
from gpaw_mixers.relaxation.force_error import ForceError
from gpaw_mixers.relaxation.gpaw_loose_run import refusal
from gpaw_mixers.relaxation.needs import Needs
from gpaw_mixers.relaxation.tuning import FollowingTuning
from gpaw_mixers.seam.extending import changed

AnyOptimizer = TypeVar('AnyOptimizer', bound=Optimizer)
TUNING = FollowingTuning()


def follow_forces(optimizer: AnyOptimizer) -> AnyOptimizer:
    """Make each step of a relaxation only as accurate as the optimiser needs.

    The last step meets the calculator's own criteria. The atoms of any other step
    have ``info['loose']``, and the forces' estimated error in ``info['force_error']``.

    Args:
        optimizer: One of ASE's, for atoms, a filter or a NEB. It is returned.
    """
    if not isinstance(optimizer, Optimizer):
        raise TypeError("follow_forces takes one of ASE's optimisers, as in "
                        f'follow_forces(BFGS(atoms)), not {type(optimizer).__name__}')
    _images_to_serve(optimizer)
    _take_part(optimizer, lambda: True)
    return optimizer


def follow_in_every_optimiser() -> None:
    """Patch ASE for the rest of the process. Work without GPAW runs as before."""
    initialise = Optimizer.__init__

    @wraps(initialise)
    def following(self: Any, *arguments: Any, **keywords: Any) -> None:
        initialise(self, *arguments, **keywords)
        _take_part(self, lambda: any(map(_has_gpaw, self.atoms.iterimages())))

    Optimizer.__init__ = following


def _has_gpaw(atoms: Atoms) -> bool:
    return any(kind.__module__.startswith('gpaw.') for kind in type(atoms.calc).__mro__)


def _images_to_serve(optimizer: Any) -> list[Atoms]:
    """Those that move, and have a calculator on this rank."""
    def refuse(reason: str) -> None:
        raise ValueError(f'follow_forces cannot serve this relaxation: {reason}')

    moving = optimizer.atoms
    if isinstance(optimizer, SciPyGradientlessOptimizer):
        refuse(f'{type(optimizer).__name__} uses no forces')
    while isinstance(moving, Filter):
        moving = moving.atoms
    if not isinstance(moving, Atoms | NEB | DyNEB):
        refuse(f'it moves atoms, a filter or a NEB, and not {type(moving).__name__}')
    images = [moving] if isinstance(moving, Atoms) else moving.images[1:-1]
    images = [image for image in images if image.calc is not None]
    if len({id(image.calc) for image in images}) < len(images):
        refuse('each image needs a calculator of its own')
    for image in images:
        if isinstance(image.calc, LooseCalculator):
            refuse('another optimiser is still following these forces')
        if reason := (refusal(image.calc) if _has_gpaw(image) else
                      f"it needs GPAW's calculator, not {type(image.calc).__name__}"):
            refuse(reason)
    return images


def _cell_scale(moving: Any) -> float:
    """The force on the cell per unit of the virial per atom; zero if it stays."""
    if not isinstance(moving, UnitCellFilter | StrainFilter):
        return 0.0
    settings = {'cell_factor': 1.0} | vars(moving)
    return float(len(moving.atoms) / settings.get('exp_cell_factor',
                                                  settings['cell_factor']))


def _take_part(optimizer: Any, is_wanted: Callable[[], bool]) -> None:
    def fmax_of(method: Any, arguments: Any, keywords: Any) -> float:
        given = inspect.signature(method).bind(optimizer, *arguments, **keywords)
        given.apply_defaults()
        return float(given.arguments.get('fmax') or 0.0)

    def run(*arguments: Any, **keywords: Any) -> Any:
        own = partial(kind.run, optimizer, *arguments, **keywords)
        if not is_wanted():
            return own()
        with _following(optimizer, fmax_of(kind.run, arguments, keywords)):
            return own()

    def irun(*arguments: Any, **keywords: Any) -> Any:
        steps = kind.irun(optimizer, *arguments, **keywords)
        if not is_wanted():
            return steps
        _images_to_serve(optimizer)
        return followed(steps, fmax_of(kind.irun, arguments, keywords))

    def followed(steps: Iterator[bool], fmax: float) -> Iterator[bool]:
        with _following(optimizer, fmax):
            yield from steps

    kind = type(optimizer)
    optimizer.run, optimizer.irun = run, irun


def _searches_lines(optimizer: Any) -> bool:
    """Whether it may compare energies, as one that we do not know may."""
    return (not isinstance(optimizer, BFGS | LBFGS | FIRE | MDMin | NEBOptimizer)
            or any(map(vars(optimizer).get, ('use_line_search', 'downhill_check'))))


@contextmanager
def _following(optimizer: Any, fmax: float) -> Iterator[None]:
    moving, calculators = optimizer.atoms, []
    searches_lines = _searches_lines(optimizer)
    with ExitStack() as stack:
        for image in _images_to_serve(optimizer):
            image.calc = LooseCalculator(image, ForceError(TUNING, _cell_scale(moving)),
                                         searches_lines)
            calculators.append(image.calc)
            stack.callback(image.calc.release)
        settler = Settler(optimizer, calculators, Needs(TUNING, fmax, searches_lines))
        stack.enter_context(changed(moving, **{
            name: partial(settler.call, getattr(moving, name))
            for name in ['get_forces', *['get_potential_energy'] * searches_lines]}))
        yield
        for calculator in calculators:  # an optimiser may give up between two steps
            calculator.finish()


class Settler:
    """The part that takes each run as far as the forces on all that moves demand.

    The goals follow from the forces alone, so all ranks of a parallel NEB agree.
    """

    def __init__(self, optimizer: Any, calculators: list[LooseCalculator],
                 needs: Needs) -> None:
        self.optimizer, self.calculators, self.needs = optimizer, calculators, needs
        self.is_settling = False

    def call(self, method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        if not self.is_settling:
            with changed(self, is_settling=True):
                self._settle()
        return method(*arguments, **keywords)

    def _settle(self) -> None:
        asked = math.inf
        while (goal := self._goal()) < asked:
            asked = goal
            for calculator in self.calculators:
                calculator.goal = goal
        for calculator in self.calculators:
            calculator.next_goal = self.needs.tuning.expected_fall * goal

    def _goal(self) -> float:
        """Zero where the relaxation may end."""
        optimizer = self.optimizer
        gradient = optimizer.optimizable.get_gradient()
        goal = self.needs.at(optimizer.optimizable.get_x(), gradient)
        is_last = optimizer.nsteps >= optimizer.max_steps or (
            optimizer.get_residual() <= self.needs.fmax
            if isinstance(optimizer, NEBOptimizer)
            else optimizer.gradient_converged(gradient))
        return 0.0 if is_last else goal
