"""``follow_forces``: take part in the ``run`` of ASE's optimisers.

A loose number reaches only the optimiser, its log, and a frame that says so. That holds
because a step is loose only while no code runs but ASE's own: ``subject.py`` knows that
code, and ``observers.py`` says when another is due.
"""

import inspect
import sys
from contextlib import ExitStack
from functools import wraps
from typing import Any, TypeVar

from ase.optimize.optimize import Optimizer
from ase.parallel import parprint

from gpaw_mixers.relaxation import observers
from gpaw_mixers.relaxation.steps import LooseSteps
from gpaw_mixers.relaxation.subject import Subject
from gpaw_mixers.seam.extending import Extension, extend, gpaws_class
from gpaw_mixers.seam.types import override
from gpaw_mixers.system.marks import unmark

AnyOptimizer = TypeVar('AnyOptimizer', bound=Optimizer)
IRUN = 'the loop over irun sees each step. Call run, and attach what needs only some'


def follow_forces(optimizer: AnyOptimizer) -> AnyOptimizer:
    """Make each step of a relaxation only as accurate as the optimiser needs.

    The last step meets the calculator's own criteria, and so does each that an observer
    sees. In a trajectory, the frame of any other has ``info['loose']``, and the forces'
    estimated error in ``info['force_error']``.

    Args:
        optimizer: One of ASE's, for atoms, a filter or a NEB. It is returned.
    """
    if not isinstance(optimizer, Optimizer):
        raise TypeError("follow_forces takes one of ASE's optimisers, as in "
                        f'follow_forces(BFGS(atoms)), not {type(optimizer).__name__}')
    _refuse_if_unfit(Subject(optimizer))
    if not isinstance(optimizer, Following):
        extend(optimizer, Following, said=set())
    return optimizer


def follow_in_every_optimiser() -> None:
    """Patch ASE for the rest of the process. Nothing is then refused."""
    initialise, said = Optimizer.__init__, set[str]()

    @wraps(initialise)
    def following(self: Any, *arguments: Any, **keywords: Any) -> None:
        initialise(self, *arguments, **keywords)
        extend(self, Following, said=said, is_unasked=True)

    Optimizer.__init__ = following


def _refuse_if_unfit(subject: Subject) -> None:
    if reason := subject.refusal():
        raise ValueError(f'follow_forces cannot serve this relaxation: {reason}')


class Following(Extension, Optimizer):
    """An optimiser whose steps may be loose. A copy of it is ASE's plain one."""

    said: set[str]  # the reasons for exact steps that have been given
    is_unasked: bool = False  # the command has made it follow, and not the script
    loose_steps: LooseSteps | None = None

    @override
    def run(self, *arguments: Any, **keywords: Any) -> Any:
        given = inspect.signature(gpaws_class(type(self)).run).bind(
            self, *arguments, **keywords)
        given.apply_defaults()
        outer, self.loose_steps = self.loose_steps, None
        try:
            if subject := self._fit_subject():
                self.loose_steps = LooseSteps(subject, given.arguments['fmax'])
            with self.loose_steps or ExitStack():
                return super().run(*arguments, **keywords)
        finally:
            self.loose_steps = outer

    @override
    def irun(self, *arguments: Any, **keywords: Any) -> Any:
        self._say(self._subject(), IRUN)
        return super().irun(*arguments, **keywords)

    @override
    def call_observers(self) -> None:
        steps = self.loose_steps
        if steps is None or not steps.is_attached:
            super().call_observers()
            return
        due = observers.watchers(self, steps.subject, self.nsteps)
        if not steps.subject.anywhere(bool(due)):
            with steps.marks():
                super().call_observers()
            return
        steps.finish()
        self._say(steps.subject, observers.reason(due), 'some steps are')
        super().call_observers()
        if subject := self._fit_subject():  # an observer may have changed anything
            steps.attach(subject)

    def _subject(self) -> Subject:
        subject = Subject(self)
        if not self.is_unasked:
            _refuse_if_unfit(subject)
        for image in subject.images:
            unmark(image)
        return subject

    def _fit_subject(self) -> Subject | None:
        """None, on all ranks alike, if each step must be exact."""
        subject = self._subject() if self.loose_steps is None else Subject(self)
        always = observers.watchers(self, subject, None)
        reason = (subject.refusal() or subject.stranger()
                  or (observers.reason(always) if always else ''))
        if not subject.anywhere(bool(reason)):
            return subject
        self._say(subject, reason or observers.reason([]))
        return None

    def _say(self, subject: Subject, reason: str, which: str = 'each step is') -> None:
        line = f'(gpaw-mixers) follow_forces: {which} exact, since {reason}'
        if line in self.said or not (calculators := subject.calculators):
            return
        self.said.add(line)
        if self.is_unasked:
            parprint(line, file=sys.stderr, flush=True)
        for calc in calculators:
            calc.log(line, flush=True)
