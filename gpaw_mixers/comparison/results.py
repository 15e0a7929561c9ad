"""The results of a comparison: table, plot and file."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from gpaw_mixers.comparison.job import JobResult
from gpaw_mixers.methods.sameness import difference
from gpaw_mixers.support import figures, storage
from gpaw_mixers.support.reading import PathLike, read_text
from gpaw_mixers.support.records import rebuild
from gpaw_mixers.support.tables import Table, shown


def state_difference(run: JobResult, reference: JobResult) -> str:
    """'higher', 'lower', 'other moments', or '' for the same state."""
    if run.energy is None or reference.energy is None:
        return ''
    moments = (run.absolute_moment or 0) - (reference.absolute_moment or 0)
    return difference(run.energy - reference.energy, moments, run.atoms)


@dataclass
class Comparison:
    """Runs of several mixers, by label as in ``comparison['auto']``, or by index.

    Attributes:
        runs: Each has ``status``, ``iterations``, ``cpu``, ``energy``, ``moment`` and
            the other fields of the file format.

    Examples:
        >>> runs = compare(molecule('H2', vacuum=2), ['auto', 'default'], mode='lcao')
        >>> runs['auto'].status
        'converged'
    """

    runs: list[JobResult]

    def __iter__(self) -> Iterator[JobResult]:
        return iter(self.runs)

    def __len__(self) -> int:
        return len(self.runs)

    def __getitem__(self, mixer: str | int) -> JobResult:
        if isinstance(mixer, int):
            return self.runs[mixer]
        return {run.mixer: run for run in self.runs}[mixer]

    def _by_system(self) -> dict[str, 'Comparison']:
        return {name: Comparison([run for run in self if run.system == name])
                for name in dict.fromkeys(run.system for run in self)}

    def _note(self, run: JobResult) -> str:
        if run.energy is None:
            return run.message or run.status
        lowest = min((other for other in self if other.system == run.system
                      and other.energy is not None),
                     key=lambda other: other.energy or 0.0)
        if not state_difference(run, lowest):
            return run.status
        return (f'DIFFERENT STATE: {run.energy - (lowest.energy or 0.0):.3f} eV '
                f'above {lowest.mixer}')

    def _table(self) -> Table:
        first = 0 if len(self._by_system()) > 1 else 1
        header = ['system', 'mixer', 'iterations', 'CPU (s)', 'energy (eV)',
                  'moment', 'sum of |moments|', 'result']
        return Table(header[first:], [
            [run.system, run.mixer, f'{run.iterations:g}', f'{run.cpu:.1f}',
             shown(run.energy, '.5f'), shown(run.moment, '.3f'),
             shown(run.absolute_moment, '.3f'), self._note(run)][first:]
            for run in self])

    def __str__(self) -> str:
        return str(self._table())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._table().html() + figures.html_image(self.plot())

    def plot(self, path: PathLike | None = None) -> Any:
        """Return a Matplotlib figure of the residuals.

        Args:
            path: An image file to write as well.
        """
        from matplotlib.ticker import MaxNLocator

        figure = figures.new_figure(7, 4.5)
        axes = figure.subplots()
        several = len(self._by_system()) > 1
        for run in self:
            residuals = np.array(run.residuals, dtype=float)
            label = f'{run.system} {run.mixer}' if several else run.mixer
            axes.plot(np.arange(len(residuals)) + 1, residuals, '.-',
                      label=figures.literal(label))
        if any(any(run.residuals) for run in self):
            axes.set_yscale('log')
        axes.set(xlabel='iteration', ylabel='density residual per electron')
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if self.runs:
            axes.legend()
        return figures.finish(figure, path)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON.

        Args:
            path: The file.
        """
        storage.save('results', asdict(self), path)

    @classmethod
    def load(cls, path: PathLike) -> 'Comparison':
        """Read a comparison.

        Args:
            path: A file from ``save``, or a comparison's ``store``.
        """
        with storage.decoding('results', read_text(path),
                              str(path)) as content:
            comparison: Comparison = rebuild(cls, content)
        return comparison
