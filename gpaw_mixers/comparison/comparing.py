"""Compare mixers on a user's own system."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from ase import Atoms

from gpaw_mixers.comparison.job import Job, System, check_atoms, with_numbered_log
from gpaw_mixers.comparison.parsing import (check_parameters, parse_eigensolver,
                                            parse_mixer)
from gpaw_mixers.comparison.results import Comparison
from gpaw_mixers.comparison.runner import Runner
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.mixers.naming import with_ours
from gpaw_mixers.seam.calculation import communicator_of
from gpaw_mixers.support.reading import PathLike


def labelled(mixers: Any) -> dict[str, Any]:
    """Mixers by label, with names turned into mixers."""
    if isinstance(mixers, str | Mixer):
        mixers = [mixers]
    if not isinstance(mixers, Mapping):
        mixers = {mixer if isinstance(mixer, str) else
                  'default' if mixer in (None, {}) else repr(mixer): mixer
                  for mixer in mixers}
    if not mixers:
        raise ValueError('there are no mixers to compare')
    return {str(label): parse_mixer(mixer) if isinstance(mixer, str)
            else {} if mixer is None else with_ours({'mixer': mixer})['mixer']
            for label, mixer in mixers.items()}


def compare(atoms: Atoms, mixers: Iterable[Any] | Mapping[str, Any], *,
            eigensolvers: Iterable[Any] | None = None, store: PathLike | None = None,
            processes: int = 0, progress: bool = True, **parameters: Any) -> Comparison:
    """Run GPAW on copies of the atoms, once with each mixer.

    Args:
        atoms: The structure, which is not changed.
        mixers: Mixers, GPAW's dictionaries, or texts as for ``-m``, such as 'auto'. A
            dictionary of them gives each a label. 'default' is always GPAW's own.
        eigensolvers: ``Adaptive()``, GPAW's dictionaries, or texts as for ``-e``. Each
            runs with each mixer, under a label such as 'auto + adaptive'.
        store: A JSON file that keeps the finished runs, which are not repeated.
        processes: Child processes, of one thread each, and a fresh one for each run so
            that CPU times compare. With none, or under MPI, the runs take turns on all
            ranks. Open files and XC objects need ``processes=0``.
        progress: Show a progress bar.
        parameters: For ``GPAW``. ``txt='a.txt'`` writes ``a-1.txt`` and so on.
    """
    check_atoms('compare', atoms)
    check_parameters(parameters)
    if eigensolvers is not None and 'eigensolver' in parameters:
        raise ValueError('give the eigensolvers to compare, or one among the '
                         'parameters, but not both')
    if eigensolvers is None or isinstance(eigensolvers, str | Mapping):
        eigensolvers = [eigensolvers]
    solvers = {str(each): parse_eigensolver(each) if isinstance(each, str) else each
               for each in eigensolvers}
    if not solvers:
        raise ValueError('there are no eigensolvers to compare')
    parameters = with_ours(parameters)
    jobs = [Job(atoms.get_chemical_formula(),
                System(atoms.copy(), with_numbered_log(parameters, number)),
                *mixer).with_eigensolver(*solver)
            for number, (mixer, solver) in enumerate(
                product(labelled(mixers).items(), solvers.items()), 1)]
    return Runner(store, processes, progress, comm=communicator_of(parameters))(jobs)
