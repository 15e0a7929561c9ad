"""Compare mixers on a user's own system."""

from collections.abc import Iterable, Mapping
from typing import Any

from ase import Atoms

from gpaw_mixers.experiments.building import System
from gpaw_mixers.experiments.job import Job, check_atoms, with_numbered_log
from gpaw_mixers.experiments.parsing import check_parameters, parse_mixer
from gpaw_mixers.experiments.results import Comparison
from gpaw_mixers.experiments.runner import Runner
from gpaw_mixers.mixers.base import Mixer
from gpaw_mixers.support.storage import PathLike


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
            else {} if mixer is None else mixer for label, mixer in mixers.items()}


def compare(atoms: Atoms, mixers: Iterable[Any] | Mapping[str, Any], *,
            store: PathLike | None = None, processes: int = 0,
            progress: bool = True, **parameters: Any) -> Comparison:
    """Run GPAW on copies of ``atoms``, once with each mixer.

    ``mixers`` holds mixers, GPAW's dictionaries, or names such as 'auto' and
    'default'; a dictionary of them gives each a label. Finished runs are kept
    in the JSON file ``store``, and not run again. With ``processes`` the runs
    go to that many child processes. Other keywords go to ``GPAW``.
    """
    check_atoms('compare', atoms)
    check_parameters(parameters)
    jobs = [Job(atoms.get_chemical_formula(),
                System(atoms.copy(), with_numbered_log(parameters, number)), label, mixer)
            for number, (label, mixer) in enumerate(labelled(mixers).items(), 1)]
    return Runner(store, processes, progress)(jobs)
