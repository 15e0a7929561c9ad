"""The loose steps of one relaxation: how far each goes, and how it is made exact."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from ase.mep.neb import NEBOptimizer

from gpaw_mixers.relaxation.calculator import LooseCalculator, with_term_replaced
from gpaw_mixers.relaxation.force_error import ForceError
from gpaw_mixers.relaxation.needs import Needs
from gpaw_mixers.relaxation.subject import Subject, gpaws_terms
from gpaw_mixers.relaxation.tuning import FollowingTuning
from gpaw_mixers.seam.extending import changed
from gpaw_mixers.system.marks import marked

TUNING = FollowingTuning()


class LooseSteps:
    """Within its block, and until ``finish``, the atoms have our calculators.

    The goals follow from the forces alone, so all ranks of a parallel NEB agree.
    """

    def __init__(self, subject: Subject, fmax: float) -> None:
        self.subject, self.optimizer = subject, subject.optimizer
        self.needs = Needs(TUNING, fmax, subject.searches_lines)
        self.calculators: list[LooseCalculator] = []
        self.attached = ExitStack()
        self.is_attached = self.is_settling = False

    def __enter__(self) -> None:
        self.attach(self.subject)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if not self.is_attached:
            return
        if error is None:
            self.finish()
            return
        # An error of a file or of the memory may be one rank's, and a run needs all.
        is_alike = not (isinstance(error, OSError | MemoryError) and any(
            each.calc.world.size > 1 for each in self.calculators))
        with self.attached:
            self.subject.forget_results()
            if isinstance(error, Exception) and is_alike:
                self._converge()

    def attach(self, subject: Subject) -> None:
        known = {id(each.calc): each for each in self.calculators}
        self.subject, self.calculators = subject, []
        stack, searches_lines = self.attached, subject.searches_lines
        for image in subject.images:
            ((calc, weight),) = gpaws_terms(image)
            loose = known.get(id(calc)) or LooseCalculator(
                calc, image, ForceError(TUNING, subject.cell_scale, abs(weight)),
                searches_lines)
            self.calculators.append(loose)
            stack.callback(loose.release)
            stack.enter_context(changed(
                image, _calc=with_term_replaced(image.calc, loose)))
        stack.enter_context(changed(subject.moving, **{
            name: partial(self._settled, getattr(subject.moving, name))
            for name in ['get_forces', *['get_potential_energy'] * searches_lines]}))
        stack.enter_context(changed(self, is_attached=True))

    def finish(self) -> None:
        """Meet the user's criteria, and give the atoms their own calculators back."""
        with self.attached:
            self._converge()
        if self.needs.geometries:  # a band, a filter and a sum keep what they last saw
            self.optimizer.optimizable.get_gradient()

    def _converge(self) -> None:
        for calculator in self.calculators:
            calculator.finish()

    @contextmanager
    def marks(self) -> Iterator[None]:
        """Within the block, each loose image says so, on all ranks."""
        subject = self.subject
        own = {id(each.owner): each.error for each in self.calculators
               if not subject.is_split or each.calc.world.rank == 0}
        with ExitStack() as stack:
            for image in subject.all_images:
                error = own.get(id(image), 0.0)
                if subject.is_split:
                    error = subject.band.world.sum_scalar(error)
                if error:
                    stack.enter_context(marked(image, error))
            yield

    def _settled(self, method: Callable[..., Any], *arguments: Any,
                 **keywords: Any) -> Any:
        if not self.is_settling:
            with changed(self, is_settling=True):
                self._settle()
        return method(*arguments, **keywords)

    def _settle(self) -> None:
        """Take each run as far as the forces on all that moves demand."""
        optimizable, asked = self.optimizer.optimizable, math.inf
        while True:
            gradient = optimizable.get_gradient()
            needed = self.needs.at(optimizable.get_x(), gradient)
            if not (goal := 0.0 if self._may_end(gradient) else needed) < asked:
                break
            asked = goal
            for calculator in self.calculators:
                calculator.goal = goal
        for calculator in self.calculators:
            calculator.next_goal = TUNING.expected_fall * goal

    def _may_end(self, gradient: Any) -> bool:
        optimizer = self.optimizer
        if isinstance(optimizer, NEBOptimizer):  # it counts trials, and not steps
            return bool(self.needs.geometries >= optimizer.max_steps
                        or optimizer.get_residual() <= self.needs.fmax)
        return bool(optimizer.nsteps >= optimizer.max_steps
                    or optimizer.gradient_converged(gradient))
