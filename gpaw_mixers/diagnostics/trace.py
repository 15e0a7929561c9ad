"""A run's record as users get it: with its file, its plot and its verdict."""

from dataclasses import asdict
from typing import Any

from gpaw_mixers.diagnostics.plot import draw
from gpaw_mixers.diagnostics.verdict import judge
from gpaw_mixers.support import figures, storage
from gpaw_mixers.support.reading import PathLike, read_text
from gpaw_mixers.support.records import rebuild
from gpaw_mixers.system.record import Record, Step

__all__ = ['Step', 'Trace']  # pickles name both here


class Trace(Record):
    """What happened in each iteration of one SCF run.

    Its attributes are the fields of the file format, and ``iterations``. In GPAW, step
    k holds the residual that its log prints in iteration k + 1.

    Examples:
        >>> trace = solve(np.cos, [0.0], Pulay()).trace  # or get_trace(calc)
        >>> trace.converged, trace.steps[0].residual
        (True, 1.0)
    """

    def __repr__(self) -> str:
        state = {True: 'converged', False: 'not converged', None: 'unfinished'}
        return (f'<Trace of {self.mixer or "an unknown mixer"}: '
                f'{self.iterations} iterations, {state[self.converged]}>')

    def save(self, path: PathLike) -> None:
        """Write versioned JSON.

        Args:
            path: The file.
        """
        storage.save('trace', asdict(self), path)

    @classmethod
    def load(cls, path: PathLike) -> 'Trace':
        """Read a trace.

        Args:
            path: A file from ``save``.
        """
        return cls._from_text(read_text(path), str(path))

    @classmethod
    def _from_text(cls, text: str, source: str) -> 'Trace':
        with storage.decoding('trace', text, source) as content:
            trace: Trace = rebuild(cls, {**content, 'steps': content['steps']})
        return trace

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure of the errors, the energy and the moments.

        Args:
            path: An image file to write as well.
        """
        return figures.finish(draw(self), path)

    def _repr_html_(self) -> str:
        return judge(self)._repr_html_() + figures.html_image(self.plot())
