"""Which of an optimiser's observers need an exact step."""

from typing import Any

from ase.io.trajectory import TrajectoryWriter

from gpaw_mixers.relaxation.calculator import loose_properties
from gpaw_mixers.relaxation.subject import Subject, unwrapped


def watchers(optimizer: Any, subject: Subject, step: int | None) -> list[Any]:
    """Those that are due at this step or, with None, at every step."""
    def is_due(interval: int) -> bool:
        if step is None:
            return interval == 1
        return step % interval == 0 if interval > 0 else step == -interval

    return [function for function, interval, arguments, keywords in optimizer.observers
            if is_due(interval)
            and not _writes_marks(function, [*arguments, *keywords.values()], subject)]


def _writes_marks(function: Any, given: list[Any], subject: Subject) -> bool:
    """Whether it only writes frames of what moves, each with its ``info``."""
    writer: Any = getattr(function, '__self__', None)
    name = getattr(function, '__name__', '')
    if writer is subject.optimizer and name == '_traj_write_image':
        writer, name, given = writer.trajectory, 'write', [subject.moving]
        if not hasattr(writer, 'write'):  # a path
            return True
    if type(writer) is not TrajectoryWriter or name != 'write':
        return False
    moving = [*subject.layers, *subject.all_images]
    served = loose_properties(subject.cell_scale > 0)
    return set(writer.properties or ()) <= served and all(
        any(unwrapped(target) is each for each in moving)
        for target in given or [writer.atoms])


def reason(functions: list[Any]) -> str:
    """With none, it is on another rank."""
    if not functions:
        return 'another rank needs that'
    name = getattr(functions[0], '__qualname__', type(functions[0]).__name__)
    return f'the observer {name} sees it. Only a Trajectory can take a loose step'
